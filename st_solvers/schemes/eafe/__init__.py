"""The edge-averaged finite element scheme, of any degree, on prisms or on space-time simplices."""

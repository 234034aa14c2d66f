import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as some

from st_solvers.runtime.text import decode

#: Each encoding, with the byte order mark that opens the file.
UNICODE = [("utf-8", ""), ("utf-8", "\ufeff"), ("utf-16-le", "\ufeff"), ("utf-16-be", "\ufeff")]
WINDOWS = ("cp1252", "")

FILES = ["{}", "t,{}\n0,1\n1,2\n", "{};t\r\n0;0\r\n1,5;1", '1\n1 1 "{}"\n', "-ksp_type bcgs # {}\n", "# {}\n[mesh]\n"]
ascii_words = some.text("abcxyzABC019 _/(", max_size=5)


@seed(1)
@settings(max_examples=500)
@given(
    some.sampled_from(FILES),
    some.tuples(ascii_words, some.sampled_from("äöüßéèêàçñøåæœšÄÖÜÉÅŽµ°²³€‰–"), ascii_words).map("".join),
    some.sampled_from([*UNICODE, WINDOWS]),
)
def test_a_short_file_with_one_accented_letter_is_decoded(file, word, form):
    encoding, mark = form
    text = file.format(word)
    assert decode((mark + text).encode(encoding)) == text


@seed(2)
@settings(max_examples=300)
@given(some.text(some.characters(codec="utf-8", exclude_characters="\0\ufeff")), some.sampled_from(UNICODE))
def test_any_unicode_text_is_decoded(text, form):
    encoding, mark = form
    assert decode((mark + text).encode(encoding)) == text


@pytest.mark.parametrize(("encoding", "mark"), [*UNICODE, WINDOWS])
def test_an_accent_at_the_end_of_a_long_file_is_decoded(encoding, mark):
    text = "t,conc\n" + "0.125,3.5\n" * 5000 + "# März – 5 €\n"
    assert decode((mark + text).encode(encoding)) == text


def test_a_comment_that_names_an_encoding_does_not_choose_it():
    text = "# encoding: cp1252\nHöhe"
    assert decode(text.encode()) == text


def test_a_title_in_another_code_page_leaves_the_numbers_readable():
    assert decode("Düse\nt,c\n0,1\n".encode("cp850")).endswith("se\nt,c\n0,1\n")

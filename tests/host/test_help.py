import pytest
from click.testing import CliRunner

from sphygmo_host import cli


@pytest.mark.parametrize(
    ("words", "summary"),
    [([], "an arterial line or another instrument."), (["data"], "to train a model of your own.")],
)
def test_no_summary_is_cut_short(words, summary):
    listing = CliRunner().invoke(cli.sphygmo, [*words, "--help"]).output.partition("Commands:")[2]
    assert "..." not in listing
    assert summary in " ".join(listing.split())

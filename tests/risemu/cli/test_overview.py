from risemu.cli.app import app
from tests.support import cli


def test_the_help_groups_the_commands_and_cuts_none_off():
    shown = cli("--help").stdout
    assert "\nWork on your own data:\n  inspect " in shown
    for command in app.registered_commands:
        summary = command.callback.__doc__.partition("\n\n")[0]
        assert "".join((command.callback.__name__ + summary).split()) in "".join(shown.split())

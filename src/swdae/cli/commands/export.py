"""`swdae export`."""

from swdae.cli.options import Given, ModelPath


def export(model: ModelPath, given: Given) -> None:
    """Write C99 for a microcontroller: with --sample an update for each PWM period, or else the Kalman filter."""
    from swdae.cli import console
    from swdae.export.from_options import ExportTarget, export_model
    from swdae.jobs.settings import Extent, Settings
    from swdae.jobs.user_model import UserModel

    settings = Settings.among(given)
    wanted = ExportTarget(
        given["output"], given.get("max_step"), given["precision"], given["name"], console.command_line()
    )
    with console.notices():
        user_model = UserModel.among(given, model)
        with console.steps() as show:
            written = export_model(user_model, settings, Extent.among(given), wanted, show)
    console.say(str(written))

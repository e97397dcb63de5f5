"""`cellbench follow`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli._flags import LiveFilters, option
from app.cli._read_options import with_read_options
from app.cli.common import answer, open_store, tell

commands = typer.Typer()


@commands.command(rich_help_panel="Files and sharing")
@with_read_options
def follow(
    file: Annotated[
        Path, typer.Argument(help="A text export that a cycler is writing.", readable=False)
    ],
    cell: Annotated[str, option("NAME", "The cell; created if it is new.")],
    model: Annotated[str | None, option("ID", "Show live SOC from this model.")] = None,
    filters: LiveFilters = None,
    soc0: Annotated[float | None, option("X", "The filters' first guess, 0-1.")] = None,
    temperature: Annotated[
        float | None, option("C", "The test's temperature; else as logged.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(help="ocv, hppc, drive or other; else told from the data.")
    ] = None,
    start_soc: Annotated[float | None, option("X", "The SOC at the first sample, 0 to 1.")] = None,
    finish: Annotated[
        bool, typer.Option("--finish", help="Read the file to its end, finish the run, and return.")
    ] = False,
    remember: Annotated[
        bool, typer.Option(help="Use the options below for later files with the same columns.")
    ] = True,
    **read_options: str | None,
) -> None:
    """Store a cycler's file as it grows, with live SOC, until Ctrl-C. Controls nothing."""
    from app.cli._file_watch import FileWatch

    with FileWatch() as watch, open_store() as store:
        from app.errors import RefusalError
        from app.workflows import following
        from app.workflows.naming import run_title
        from db.readers.options import ReadOptions

        estimation = None
        if model is not None:
            from app.workflows.filter_setup import set_up
            from app.workflows.models import chosen_id

            model = chosen_id(store, model, cell)
            estimation = set_up(store, model, filters or (), soc0=soc0).to_dict()
        elif filters or soc0 is not None:
            raise RefusalError("--filter and --soc0 need a model. Add --model ID.")
        run = following.begin(
            store,
            file,
            cell,
            temperature_c=temperature,
            kind=kind,
            start_soc=start_soc,
            options=ReadOptions.parse(read_options),
            remember=remember,
            estimation=estimation,
            only_to_finish=finish,
            on_overwritten=lambda earlier: tell(
                f"Warning: {following.overwritten_warning(earlier, cell)}"
            ),
        )
        if not finish:
            further = f", after its {run.sample_count:,} samples" * bool(run.sample_count)
            tell(
                f"Following {file} as the run with the id {run.short_id}{further}. Ctrl-C finishes "
                "the run. Nothing here controls or stops the cycler."
            )
            watch.follow(store, run.id)
        ended = following.finish(store, run.id)
        soc = watch.final_soc(store, ended.run.id)
    run = ended.run
    for warning in ended.warnings:
        tell(f"Warning: {warning}")
    answer(
        {
            "run": run.id,
            "kind": run.kind,
            "temperature_c": run.temperature_c,
            "samples": run.sample_count,
            "complete": ended.complete,
            "final_soc": {name: estimate.soc for name, estimate in soc.latest.items()},
            "warnings": ended.warnings,
        },
        "\n".join([f"Run {run_title(run)} has {run.sample_count:,} samples.", *soc.words()]),
    )
    if not ended.complete:
        raise typer.Exit(1)

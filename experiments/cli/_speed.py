"""`dose-env speed`."""

from dataclasses import asdict

from dose_env.experiments.cli._output import JsonFlag, print_json, print_table, say
from dose_env.support import check_choice, progress


def speed(part: list[str] | None = None, *, as_json: JsonFlag = False) -> None:
    """Measure our speed against CartPole and other yardsticks, side by side in one run.

    Example: `dose-env speed env rollout --json`

    Parameters
    ----------
    part
        By default: env, rollout, evaluate, outside, collect, start, planners, tracks, models,
        binary and classical. Only when named: model-scale, workers, training (needs the agents
        extra) and stochtree (needs that package).
    """
    from dose_env.experiments.speed import OPTIONAL_PARTS, PARTS, processor_name, vector_bits

    known = PARTS | OPTIONAL_PARTS
    chosen = [known[check_choice("part", name, known)] for name in part or PARTS]
    figures = []
    with progress("Measuring", len(chosen)) as advance:
        for measure in chosen:
            figures += measure()
            advance(1)

    name, bits = processor_name(), vector_bits()
    if as_json:
        machine = {"processor": name, "vector_bits": bits}
        print_json([asdict(figure) | {"met": figure.met} | machine for figure in figures])
    else:
        say(f"On {name}, with vectors of {bits} bits")
        print()
        rows = [
            [f.name, f"{f.value:,.{0 if f.value >= 100 else 2}f}", f.target, f.verdict, f.detail]
            for f in figures
        ]
        print_table(["Measure", "Value", "Target", "Met", "Behind the value"], rows)

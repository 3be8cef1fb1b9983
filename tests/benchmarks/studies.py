"""What jumps, risk minimisation and shocks add to a study, on one core."""

import vasim
from tests.benchmarks.tools import best_times, one_core, report, run_and_discard
from tests.helpers import CGMY, GBM, VG, gmwb


def jumps():
    study = gmwb(hedges={"delta": vasim.Delta(assumes="hold")}, simulation={"paths": 200_000, "steps_per_year": 52})
    studies = [study.override({"market": market}) for market in (GBM, VG, CGMY)]
    plain, *others = best_times(*(lambda each=each: run_and_discard(each) for each in studies), repeats=2)
    for name, seconds in zip(("VG", "CGMY"), others, strict=True):
        report(f"{name} hedge study: times as long as GBM", seconds / plain, f"{seconds:.1f} s", at_most=2)


def risk_minimising():
    study = vasim.load_study(vasim.example("gmwb_levy"), {"simulation.paths": 100_000})
    variance = study.hedges["variance"]
    hedges = [
        study.hedges["delta"],
        variance,
        vasim.RiskMinimising(**dict(variance) | {"measure": "tvar", "min_position": -1, "max_position": 1}),
    ]
    studies = [study.override({"hedges": {"only": hedge}}) for hedge in hedges]
    delta, *others = best_times(*(lambda each=each: run_and_discard(each) for each in studies), repeats=2)
    for name, seconds in zip(("variance", "TVaR"), others, strict=True):
        report(f"least {name}: times as long as delta", seconds / delta, f"{seconds:.1f} s", at_most=5)


def shocks():
    ten = {f"x{tenths}": {"lapse": tenths / 10} for tenths in range(1, 21, 2)}
    study = vasim.load_study(
        vasim.example("lapse_stress"), {"stress.shocks": ten, "contract.fee.fair_under": "best_estimate"}
    )

    def apart():
        for shock in study.stress.shocks.values():
            run_and_discard(study.override({"behaviours.shocked": shock.apply(study.behaviours, "best_estimate")}))

    together, separately = best_times(lambda: vasim.stress(study), apart, repeats=2)
    report("ten shocks against ten runs", together / separately, f"{together:.1f} s", at_most=0.5)


def main():
    with one_core():
        jumps()
        risk_minimising()
        shocks()

"""The pricing engines against other people's, at equal accuracy, on one core."""

import numpy as np
import pyfeng
import QuantLib as ql

import vasim
from tests.benchmarks.tools import best_times, one_core, report
from tests.helpers import VG, gmwb, problem_of, value_on_grid
from vasim.pricing.grid import pde_kernel


def first_within(sizes, compute, exact, tolerance):
    """The least of the sizes from which on, three in a row, the error is within the tolerance."""
    good = []
    for size in sizes:
        good = [*good, size] if np.abs(compute(size) - exact).max() <= tolerance else []
        if len(good) == 3:
            return good[0]
    raise AssertionError("it did not converge")


def growing(start, ratio=1.25):
    return (round(start * ratio**power) for power in range(30))


def strip():
    strikes, theirs = np.linspace(60, 160, 100), pyfeng.VarGammaCos(VG.volatility, VG.nu, VG.theta, intr=VG.rate)

    def with_terms(terms):
        theirs.n_cos = terms
        return theirs.price(strikes, 100, 1)

    def ours():
        return vasim.european(VG, strikes, 1, tolerance=1e-8).price

    exact = vasim.european(VG, strikes, 1, tolerance=1e-12).price
    error = max(np.abs(ours() - exact).max(), 1.01 * np.abs(with_terms(4096) - exact).max())
    terms = first_within(growing(16), with_terms, exact, error)
    other, own = best_times(lambda: with_terms(terms), ours, repeats=200)
    report("100 VG calls against pyfeng", other / own, f"{1e3 * own:.2f} ms with Greeks, error {error:.0e}", at_least=1)


def algorithm_1(nodes, terms=32, fee=0.015, rate=0.05, volatility=0.2, dates=10):
    """Alonso-Garcia et al. (2017), appendix C, with their extrapolation: at each node, a quadrature over the others."""
    amount, mean = 100 / dates, rate - fee - volatility**2 / 2
    low, high = mean - 6 * volatility, mean + 6 * volatility
    frequency = np.arange(terms) * np.pi / (high - low)
    weights = np.exp(1j * frequency * (mean - low) - (volatility * frequency) ** 2 / 2).real
    weights[0] /= 2
    accounts = np.append(0, np.geomspace(np.exp(low), 100 * np.exp(2 * high), nodes))
    extended = accounts[1] * (accounts[2] / accounts[1]) ** np.arange(1.25 * nodes)
    values = np.maximum(accounts, amount)

    def held(account):
        if account < 1:  # The next withdrawal will empty it.
            return np.exp(-rate) * values[0]
        returns = np.log(extended / account)
        returns = np.concatenate([[low], returns[(returns > low) & (returns < high)], [high]])
        later, slope = account * np.exp(returns), (values[-1] - values[-2]) / (accounts[-1] - accounts[-2])
        found = np.interp(later, accounts, values) + slope * np.maximum(later - accounts[-1], 0)
        coefficients = np.trapezoid(found * np.cos(frequency[:, None] * (returns - low)), returns) * 2 / (high - low)
        return np.exp(-rate) * weights @ coefficients

    for _ in range(dates - 1):
        values = np.array([amount + held(account - amount) for account in accounts])
    return held(100.0)


def static_gmwb():
    """`price` also estimates its error, on two more grids, and labels its result; Algorithm 1 does neither."""
    study = gmwb(pricing={"engine": "cos", "tolerance": 1e-4})
    exact = vasim.price(gmwb(pricing__tolerance=1e-6)).value.item()
    fewest, batch = first_within(growing(20), algorithm_1, exact, 0.01), 20
    # No market is seen twice, so that nothing is remembered from one call to the next.
    unseen = iter([study.override({"market.volatility": 0.2 + 1e-12 * count}) for count in range(2 * batch * 30)])

    def checked(study):
        return vasim.price(study).value.item()

    def one_grid(study):
        return 100 + value_on_grid(problem_of(study, "hold"), 0).liability

    assert max(abs(checked(study) - exact), abs(one_grid(study) - exact), abs(algorithm_1(200) - exact)) < 0.01
    theirs, tuned, whole, bare = best_times(
        lambda: algorithm_1(200),
        lambda: algorithm_1(fewest),
        *(lambda value=value: [value(next(unseen)) for _ in range(batch)] for value in (checked, one_grid)),
        repeats=30,
    )
    whole, bare = whole / batch, bare / batch
    detail = f"{1e3 * whole:.1f} ms against {1e3 * theirs:.0f}, on their Table 3's 200 nodes"
    report("static GMWB to 0.01 against Algorithm 1", theirs / whole, detail, at_least=20)
    report("one grid of ours, unchecked as theirs is", theirs / bare, f"{1e3 * bare:.2f} ms")
    report(f"those two against the fewest nodes that do, {fewest}", tuned / whole, f"and {tuned / bare:.1f}")


def american_put(size, rate=0.05, volatility=0.2):
    """As the surrender problem of u = put - (100 - account), whose obstacle is 0. Every array is built anew."""
    accounts = 100 * np.exp(0.1 * np.sinh(np.linspace(-3, 3, 2 * size + 1)))
    accounts[0], steps = 0.0, size // 2
    variance, drift = np.array([volatility**2]), rate * accounts[None]
    rows = pde_kernel.operator(accounts, variance[0], drift[0], rate, 1.0)[None]
    equation = pde_kernel.Equation(accounts, variance, drift, rows, np.full(accounts.size, 100 * rate))
    ones, lengths = np.ones((steps, 2)), np.diff(np.linspace(0, 1, steps + 1) ** 2)
    stages = pde_kernel.Stages(lengths, ones, np.empty((0, 0, 0)), 0 * ones, np.inf * ones, True)
    values = np.maximum(accounts - 100, 0)[None]
    pde_kernel.march(equation, None, stages, 0.0, values, np.zeros(values.shape, dtype=bool), None)
    return values[0, size]


def obstacle():
    ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2021)
    days, calendar = ql.Actual365Fixed(), ql.NullCalendar()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, calendar, 0.2, days)),
    )

    def price(engine):
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365))
        put.setPricingEngine(engine)
        return put.NPV()

    def theirs(size, shape):
        return price(ql.FdBlackScholesVanillaEngine(process, round(shape * size), size))

    exact = price(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    ours = first_within(growing(10), american_put, exact, 1e-3)
    grids = [(first_within(growing(20), lambda n, s=shape: theirs(n, s), exact, 1e-3), shape) for shape in (1, 4, 16)]
    own, *others = best_times(
        lambda: american_put(ours), *(lambda grid=grid: theirs(*grid) for grid in grids), repeats=20
    )
    report("American put to 0.001 against QuantLib", min(others) / own, f"{1e3 * own:.2f} ms", at_least=3)


def fair_fees():
    quarterly = gmwb(contract__withdrawals_per_year=4, behaviours={"optimal": vasim.Optimal()})
    for market in (quarterly.market, VG):
        study = quarterly.override({"market": market})
        (seconds,) = best_times(lambda study=study: vasim.price(study, fair_fee=True), repeats=2)
        report(f"optimal quarterly GMWB fee, {market.model}: seconds", seconds, "")


def main():
    with one_core():
        strip()
        static_gmwb()
        obstacle()
        fair_fees()

"""Second opinions on the GMMB that share no code with vasim."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(1, 1, 2001)


def quantlib_process(rate, dividend, volatility, spot=100.0):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, days)) for level in (dividend, rate)]
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)


def european_put(strike, years, *market):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + 365 * years))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(quantlib_process(*market)))
    return option


def knocked_out(level, rebate, years, *market):
    """max(account, 100) at maturity, or `rebate` as soon as the account reaches `level`."""
    total = 0.0
    for kind, strike, paid in ((ql.Option.Put, 100.0, rebate), (ql.Option.Call, 1e-9, 0.0)):
        exercise = ql.EuropeanExercise(TODAY + 365 * years)
        option = ql.BarrierOption(ql.Barrier.UpOut, level, paid, ql.PlainVanillaPayoff(kind, strike), exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(quantlib_process(*market)))
        total += option.NPV()
    return total


def lattice(fee, barrier, management, charge, rate=0.03, volatility=0.165, term=10, steps=20_000):
    """The optimal holder's value on an explicit trinomial lattice, in terms of the holder's own cash."""
    step = term / steps
    gap = volatility * np.sqrt(3 * step)
    logs = gap * np.arange(-600, 601)
    account = 100 * np.exp(logs)
    taken = fee * np.clip((np.log(barrier / 100) - logs[1:-1]) / gap + 0.5, 0, 1) + management
    tilt = (rate - taken - volatility**2 / 2) * step / (2 * gap)
    values = np.maximum(account, 100)
    for time in step * np.arange(steps)[::-1]:
        mean = (1 / 6 + tilt) * values[2:] + 2 / 3 * values[1:-1] + (1 / 6 - tilt) * values[:-2]
        values[1:-1] = np.exp(-rate * step) * mean + management * step * account[1:-1]
        values[0], values[-1] = values[1], values[-2] * np.exp(gap)
        values = np.maximum(values, (1 - charge(time)) * account)
    return values[600]

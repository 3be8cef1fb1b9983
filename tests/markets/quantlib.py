"""QuantLib's curves and prices, as second opinions. A year is 365 days from today."""

import QuantLib as ql

TODAY = ql.Date(1, 1, 2001)
DAYS = ql.Actual365Fixed()


def date(years):
    return TODAY + round(365 * years)


def curve(terms, zero):
    """Log-linear in the discount factors."""
    ql.Settings.instance().evaluationDate = TODAY
    discounts = [2.718281828459045 ** (-term * rate) for term, rate in zip(terms, zero, strict=True)]
    found = ql.DiscountCurve([TODAY, *map(date, terms)], [1.0, *discounts], DAYS)
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def heston_process(rates, variance, long_variance, reversion, variance_volatility, correlation):
    no_dividend = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, DAYS))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.HestonProcess(
        rates, no_dividend, spot, variance, reversion, long_variance, variance_volatility, correlation
    )


def put(strike, years, engine):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(date(years)))
    option.setPricingEngine(engine)
    return option.NPV()


def heston_put(rates, heston, strike, years):
    return put(
        strike, years, ql.AnalyticHestonEngine(ql.HestonModel(heston_process(rates, **heston)), 1e-12, 1_000_000)
    )


def hybrid_put(rates, heston, short_rate, rate_correlation, strike, years):
    """By its formula where the rate is independent, and otherwise on its grid of three dimensions."""
    model = ql.HestonModel(heston_process(rates, **heston))
    parameters = rates, short_rate["reversion"], short_rate["volatility"]
    if not rate_correlation:
        return put(strike, years, ql.AnalyticHestonHullWhiteEngine(model, ql.HullWhite(*parameters), 192))
    process = ql.HullWhiteProcess(*parameters)
    return put(strike, years, ql.FdHestonHullWhiteVanillaEngine(model, process, rate_correlation, 50, 150, 40, 20))


def payer_swaption(rates, expiry, tenor, strike):
    """On a unit of notional, with both legs yearly."""
    calendar = ql.NullCalendar()
    schedule = ql.Schedule([date(expiry + year) for year in range(tenor + 1)], calendar, ql.Unadjusted)
    index = ql.IborIndex(
        "rate", ql.Period(365, ql.Days), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, DAYS, rates
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, strike, DAYS, schedule, index, 0.0, DAYS)
    swap.setPricingEngine(ql.DiscountingSwapEngine(rates))
    return ql.Swaption(swap, ql.EuropeanExercise(date(expiry)))


def hull_white_swaption(rates, short_rate, expiry, tenor, strike):
    swaption = payer_swaption(rates, expiry, tenor, strike)
    model = ql.HullWhite(rates, short_rate["reversion"], short_rate["volatility"])
    swaption.setPricingEngine(ql.JamshidianSwaptionEngine(model, rates))
    return swaption

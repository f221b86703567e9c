"""Settings of a signal chain that enter no figure of its budget."""

from proofmass_plugins.noise.daq_budget.chain import SignalChain

DEFAULTS = {"low_hz": 1e-3, "gain": 1.0, "temperature": 25.0, "duration": 60.0}


def unused_settings(chain: SignalChain, measured: bool, in_counts: bool) -> dict[str, str]:
    """Give the reason for each stated setting that has no effect, as it follows "since".

    ``measured`` is whether there is a shorted-input record, which may be ``in_counts``.
    """
    front_end = chain.amplifier_noise or chain.resistance
    timing = chain.jitter or chain.delay
    converter = chain.adc_noise or chain.bits
    no_front_end = "neither `amplifier_noise` nor `resistance` is given"
    no_timing = "neither `jitter` nor `delay` is given"
    needs = {
        "bits": (in_counts or not chain.adc_noise, "`adc_noise` includes the quantisation"),
        "full_scale": (measured or converter or front_end or timing, "no noise is described"),
        "rate": (measured or converter or front_end or chain.jitter, "no noise is described"),
        "bandwidth_hz": (
            front_end or chain.adc_noise or ((chain.bits or chain.jitter) and not chain.rate),
            "only the noise of an amplifier, a resistance or `adc_noise` depends on it",
        ),
        "low_hz": (front_end, no_front_end),
        "gain": (front_end or chain.sensitivity, f"{no_front_end}, nor `sensitivity`"),
        "temperature": (chain.resistance, "it is that of the `resistance`, which is not given"),
        "signal_hz": (timing, no_timing),
        "amplitude": (timing, no_timing),
        "sensitivity": (chain.sources(), "no source of error is described"),
        "duration": (chain.sensitivity, "displacements need the `sensitivity`"),
    }
    return {
        setting: why
        for setting, (used, why) in needs.items()
        if not used and getattr(chain, setting) != DEFAULTS.get(setting)
    }

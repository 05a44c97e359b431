"""Compile the kernels once, before the workers start and each would compile its own."""

from dataclasses import replace

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.link.point import design_point
from cachecast.experiments.link.samplers import waveform_simulator
from cachecast.experiments.study.keys import Setting
from cachecast.phy.kernels.tile import TILE


def warm_up(setting: Setting) -> None:
    """Compile the kernels that the setting needs, by running a tiny case with its code."""
    code = code_record(setting.code)
    tiny = Setting(
        subfile_rates=(0.25, 0.25),
        noise=(2.0, 1.0),
        cache=0.125,
        blocklength=16,
        margin_db=0.0,
        # A user's code may not take this size, and has no kernels of ours.
        code=setting.code if isinstance(setting.code, str) else "gaussian",
        **{**code.keys, "list_size": setting.list_size},
        sampling=setting.sampling,
        # Several fades a frame need all the kernels, but an ensemble takes only one.
        fading="none" if setting.fading == "none" else "rayleigh",
        coherence=setting.coherence and 2 if code.has_waveform else None,
    )
    # Longer list codes try plain SC first, which this one is too short for.
    for list_size in dict.fromkeys((setting.list_size, setting.list_size and 1)):
        design_point(replace(tiny, list_size=list_size)).simulator().tally(0, TILE)
    if setting.code == "polar" and setting.sampling == "rare":
        # Lists start their chains from the kernels that sample SC.
        point = design_point(replace(tiny, list_size=1))
        waveform_simulator(point.waveform_link(), point.setting, 1e-9, 0).tally(0, TILE)

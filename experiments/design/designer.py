"""A setting's plan in whole bits, with its code: all that is known before a power is chosen."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.plan.plan import Plan, rounded_plan
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.code_registry import code_record
from cachecast.experiments.study.keys import MIXES, Setting
from cachecast.experiments.study.values import quoted
from cachecast.phy.allocation.allocator import Allocator
from cachecast.phy.allocation.slots import first_slots
from cachecast.phy.broadcast import Slotted
from cachecast.phy.code_interface import CodeFamily, Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.design import Awgn, ChannelModel, Design, OwnChannel
from cachecast.phy.design.power_limit import Average
from cachecast.phy.input_errors import Impossible
from cachecast.phy.theory.asymptotic import asymptotic_layer_powers
from cachecast.phy.theory.random_coding import SaddlepointApproximation

#: At 110 dB, float32 rounds the signal by a thousandth of the noise's power.
MAX_SNR_DB = 110.0
#: Squares of samples must fit float32, and so must the LLRs.
_WAVEFORM_NOISE = (1e-12, 1e12)
#: The ensembles work in float64.
_MAX_ENSEMBLE_SNR_DB = 200.0
#: −200 dB. Decoders and predictors divide by a layer's power.
_LEAST_SNR = 1e-20
#: The time to weigh the users' fades against each other grows as a high power of their number.
MAX_FADING_USERS = 16


def criterion_of(setting: Setting) -> Criterion:
    """The error event that a setting's powers are chosen for."""
    targets = setting.user_targets
    return Criterion(targets is not None or setting.error_event == "each-user", targets)


def plan_of(setting: Setting) -> Plan:
    """The setting's plan in rates. An open mix or demand is taken as it is for n → ∞."""
    return make_plan(setting.network, setting.placed_as, setting.demand, setting.cache_split)


class Designer:
    """Holds what `setting` sends, to whom and with which code, and designs it for a power.

    It raises `Impossible` if the setting has no plan.
    """

    def __init__(self, setting: Setting) -> None:
        self.network = setting.network
        plan = plan_of(setting)
        if setting.scheme == "hybrid":
            self.setting = replace(setting, demand=plan.demand, mix=setting.mix or MIXES[0])
        else:
            self.setting = replace(setting, demand=plan.demand, cache_split=plan.cache_split)
        self.demand = plan.demand
        self.asymptotic_power = plan.asymptotic_power
        bit_plan = in_whole_bits(plan, setting.blocklength)
        #: The per-user layers, as they are decoded.
        self.broadcast = replace(bit_plan.broadcast, use_row=setting.use_row)
        #: The least power of TDMA as n → ∞, if that is the access.
        self.tdma_power: float | None = None
        if setting.access == "tdma":
            rounded = rounded_plan(plan, setting.blocklength)
            self.broadcast = replace(self.broadcast, access=Slotted(rounded.needed_layers))
            self.tdma_power = plan.tdma_power
        self.bit_plan = replace(bit_plan, broadcast=self.broadcast)
        self.code = code_record(setting.code)

    @cached_property
    def predictor(self) -> Predictor:
        """The code's own prediction of its errors."""
        if self.code.has_waveform:
            return self.family
        return SaddlepointApproximation(self.code.spherical)

    @cached_property
    def family(self) -> CodeFamily:
        """What builds the layers' codecs. An ensemble has none."""
        assert self.code.family is not None
        return self.code.family(self.setting)

    @cached_property
    def channel(self) -> ChannelModel:
        """What the transmitter knows of the channel."""
        setting, fading = self.setting, self.setting.fading_model
        if fading is None:
            return Awgn() if setting.channel is None else OwnChannel(setting.channel)
        given = f'fading = "{setting.fading}"'
        if setting.channel is not None:
            raise Impossible(
                f"{given} and a channel of your own are alternatives; keep one of them"
            )
        if (users := len(setting.noise)) > MAX_FADING_USERS:
            raise Impossible(
                f"{given} takes at most {MAX_FADING_USERS} users, and there are {users}"
            )
        if not self.code.has_waveform and not fading.is_quasi_static(setting.blocklength):
            raise Impossible(
                f'code = "{setting.code}" takes only one fade a frame, known exactly; remove '
                "coherence and csi_error, or choose another code"
            )
        return BlockFading(fading)

    def allocator(self, predictor: Predictor) -> Allocator:
        """It designs for owners who use their rows, even with `use_row` off; see `as_decoded`."""
        return Allocator(
            replace(self.broadcast, use_row=True),
            predictor,
            criterion_of(self.setting),
            merge=self.setting.layering == "best",
            per_frame=self.setting.power_constraint == "per-frame",
            channel=self.channel,
            shares=self._shares,
        )

    @property
    def _shares(self) -> tuple[float, ...] | None:
        setting, given = self.setting, self.setting.assignment("power_split")
        if setting.power_split and len(self.broadcast.shapes) not in (0, len(setting.power_split)):
            raise Impossible(
                f"{given} does not fit demand {list(self.demand)}, whose plan has "
                f"{len(self.broadcast.shapes)} layers; give a share for each, as explain lists them"
            )
        if setting.power_split and (setting.layer_powers or setting.layering == "best"):
            other = "layer_powers" if setting.layer_powers else "layering"
            raise Impossible(f"{given} fixes the layers and their shares; drop it, or {other}")
        return setting.power_split

    def as_decoded(self, design: Design) -> Design:
        """An allocator's design, with the setting's receivers."""
        return replace(design, broadcast=replace(design.broadcast, use_row=self.setting.use_row))

    def power_at(self, margin_db: float, key: str = "margin_db") -> float:
        """The total power at a margin over the asymptote."""
        if self.asymptotic_power == 0 and self.broadcast.shapes:
            raise Impossible(
                f"{key} = {margin_db:.12g} is over an asymptotic power of 0, yet whole bits leave "
                "some to send; give power or power_db"
            )
        return float(self.asymptotic_power * 10 ** (min(margin_db, 1000) / 10))

    @property
    def power_per_ebn0(self) -> float:
        """P over Eb/N0: 2·ν·bits/n, with the weakest user's ν and all the layers' bits."""
        bits = sum(shape.bits for shape in self.broadcast.shapes)
        return 2 * max(self.setting.noise) * bits / self.setting.blocklength

    def requested_power(self) -> float | None:
        """The total power that the setting asks for, if it does."""
        setting = self.setting
        if setting.layer_powers is not None:
            return math.fsum(setting.layer_powers)
        if (ebn0_db := setting.ebn0_db) is not None:
            return float(self.power_per_ebn0 * 10 ** (min(ebn0_db, 1000) / 10))
        return setting.power if setting.margin_db is None else self.power_at(setting.margin_db)

    def check(self) -> None:
        """Raise `Impossible` if the code cannot carry the layers, or the power cannot be used."""
        setting, layers = self.setting, len(self.broadcast.shapes)
        allocator = self.allocator(self.predictor)
        for shape in self.broadcast.shapes:
            allocator.code.variants(shape, math.log(1e-2))
        if setting.access == "tdma" and layers:
            if setting.layer_powers is not None:
                raise Impossible(
                    f"layer_powers = {list(setting.layer_powers)} gives no slot lengths for access "
                    '= "tdma"; give power instead, and the slots are chosen with the powers'
                )
            first_slots(self.broadcast, self.predictor)
        if setting.layer_powers is not None:
            given = f"layer_powers = {list(setting.layer_powers)}"
            if len(setting.layer_powers) != layers:
                raise Impossible(f"{given} does not fit this plan's {layers} layers; give {layers}")
            if setting.layering == "best" or setting.design_margin_db is not None:
                raise Impossible(
                    f"{given} leaves nothing to design; drop it, or layering and design_margin_db"
                )
            least = _LEAST_SNR * min(setting.noise)
            if any(power < least for power in setting.layer_powers):
                raise Impossible(
                    f"{given} leaves a layer's bits no power; give each at least {least:g}"
                )
        if setting.power_key is None and layers and self.asymptotic_power == 0:
            raise Impossible(
                "there is no margin to search over an asymptotic power of 0, yet whole bits leave "
                "some to send; raise cache a little, or use run with power or power_db"
            )
        if setting.design_margin_db is not None:
            self.power_at(setting.design_margin_db, "design_margin_db")
        if setting.channel is not None and not self.code.has_waveform:
            raise Impossible(
                f'code = "{setting.code}" makes no waveform for your channel; choose another code'
            )
        if layers:
            self._check_range()

    def _check_range(self) -> None:
        noise, (least, most) = self.setting.noise, _WAVEFORM_NOISE
        if self.code.has_waveform and not least <= min(noise) <= max(noise) <= most:
            raise Impossible(
                f"{self.setting.assignment('noise')} gives a noise outside what float32 waveforms "
                f"hold, {least:g} to {most:g}; scale all noises and powers by one factor"
            )
        limit_db = MAX_SNR_DB if self.code.has_waveform else _MAX_ENSEMBLE_SNR_DB
        power = self.requested_power()
        snr = (self.asymptotic_power if power is None else power) / min(noise)
        if not _LEAST_SNR <= snr <= 10 ** (limit_db / 10) and (snr or power is not None):
            setting, key = self.setting, self.setting.power_key
            subject = setting.assignment(key) if key else "the asymptotic power"
            causes = (key,) if key else ("subfile_rates", "noise")
            snr_db = 10 * math.log10(snr) if snr else -math.inf
            raise Impossible(
                f"{subject} gives the strongest user an SNR of {snr_db:.6g} dB, outside the -200 "
                f"to {limit_db:g} dB that rounding allows; change "
                + " or ".join(setting.typed(cause)[0] for cause in causes)
            )

    def allocate(self, predictor: Predictor) -> Design:
        """The layers, powers and variants at the setting's power."""
        setting, allocator, power = self.setting, self.allocator(predictor), self.requested_power()
        if power is None:
            raise Impossible("no power is given; set margin_db, power, power_db or layer_powers")
        if not self.broadcast.shapes:
            return Design(self.broadcast, (), (), (), channel=self.channel)
        if setting.design is not None:
            return self._given_design(setting.design, power)
        if setting.layer_powers is not None:
            design = allocator.for_layer_powers(setting.layer_powers)
        elif setting.design_margin_db is None:
            design = allocator.for_power(power)
        else:
            design = allocator.for_power(self.power_at(setting.design_margin_db)).scaled_to(power)
        return self.as_decoded(design)

    def restore(self, stored: str) -> Design:
        """The design that an earlier run stored as JSON."""
        return Design.from_json(stored, self.broadcast, self.channel)

    def _given_design(self, text: str, power: float) -> Design:
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            design = self.restore(text)
            is_per_frame = self.setting.power_constraint == "per-frame"
            if (
                math.isclose(design.power, power)
                and min(design.powers) > 0
                and len(design.powers) == len(design.variants) == len(design.starts)
                and design.broadcast.frame_length == self.setting.blocklength
                and (design.limit != Average()) == is_per_frame
            ):
                return design
        raise Impossible(
            f"design = {quoted(text)} is not a design for the study's other keys; remove it"
        )

    def design_seconds(self) -> float:
        """Rough time for one design or one predicted margin, within a factor of about three."""
        setting, layers = self.setting, len(self.broadcast.shapes)
        # The code is asked some dozens of times about each listener of each layer.
        seconds = 2e-3 * layers + 5e-4 * sum(self.broadcast.depths)
        if setting.layering == "best":
            seconds = 1.5 * seconds + 3e-6 * layers**3
        if (setting.list_size or 1) > 1:
            seconds *= 2.5
        if setting.access == "tdma":
            seconds *= 6
        if setting.fading != "none":
            seconds *= 30
        return seconds * (8 if setting.power_constraint == "per-frame" else 1)

    def rounding_db(self) -> float | None:
        """What whole bits add to the asymptotic power; None if that is 0 and bits remain."""
        broadcast, blocklength = self.broadcast, self.setting.blocklength
        rows = [shape.row_bits / blocklength for shape in broadcast.shapes]
        columns = [shape.column_bits / blocklength for shape in broadcast.shapes]
        rounded = sum(
            asymptotic_layer_powers(
                broadcast.noise, broadcast.owners, broadcast.depths, rows, columns
            )
        )
        if rounded == 0 or self.asymptotic_power == 0:
            return 0.0 if rounded == self.asymptotic_power else None
        return round(10 * math.log10(rounded / self.asymptotic_power), 12) + 0.0

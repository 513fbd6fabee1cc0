"""The `links` section of a config: what the edges do to messages, and how long things take."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from netopt.errors import quoted
from netopt.inputs.settings import Number, SettingError, Settings, Whole, plain_name

#: The ways in which links can change a result, as they stand in a sentence.
LOSS, OUTAGES, LATENESS, NOISE, COMPRESSION = "loss", "outages", "late messages", "noise", "compression"
#: The keys that change a message's numbers.
DISTORTIONS = ("noise", "bits", "top_k")
_MOST_OUTAGES = 1000

Share = Annotated[Number, Field(ge=0, le=0.99, description="a share from 0 to 0.99, such as 0.1")]
Seconds = Annotated[Number, Field(ge=0, le=1e9, description="a number of seconds, 0 or more")]
SomeSeconds = Annotated[Number | None, Field(gt=0, le=1e9, description="a number of seconds above 0")]


class Outage(Settings):
    section: ClassVar[str] = "links.outages"

    link: tuple[Any, Any] | None = Field(default=None, description="the names of two neighbours, such as [3, 4]")
    node: Any = Field(default=None, description="the name of a node")
    start: Number = Field(default=0.0, ge=0, description="an epoch, 0 or more")
    end: Number | None = Field(default=None, gt=0, description="an epoch after its start")


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and not value.strip()[:1].isalpha():
        raise ValueError("neither a number nor a name")
    return value


class Links(Settings):
    """Imperfect links, and a simulated clock. The keywords are those of the config's `links`."""

    section: ClassVar[str] = "links"

    loss: Share = 0.0
    burst: Number | None = Field(default=None, ge=1, le=1000, description="the mean messages lost in a row, 1 to 1000")
    protected: bool = Field(default=True, description="true or false")
    delay: Annotated[Seconds | str, BeforeValidator(_as_text)] = Field(
        default=0.001, description="a number of seconds, 0 or more, or the name of an attribute of the edges"
    )
    delay_unit: SomeSeconds = None
    jitter: Seconds = 0.0
    bandwidth: Number | None = Field(default=None, ge=1e-3, description="the bytes a second, 0.001 or more")
    compute: Seconds = 0.0
    timeout: SomeSeconds = None
    round_seconds: SomeSeconds = None
    outages: list[dict[str, Any]] = Field(
        default=[],
        max_length=_MOST_OUTAGES,
        description=f"a list of up to {_MOST_OUTAGES}, such as [{{link: [3, 4], start: 10, end: 20}}, {{node: 7}}]",
    )
    link_downtime: Share = 0.0
    node_downtime: Share = 0.0
    outage_epochs: Number = Field(
        default=1.0, gt=0, le=1e9, description="the epochs that a random outage lasts, above 0"
    )
    noise: Number = Field(default=0.0, ge=0, description="a standard deviation, 0 or more")
    bits: Whole | None = Field(default=None, ge=1, le=52, description="the bits of a mantissa, from 1 to 52")
    top_k: Whole | None = Field(default=None, ge=1, lt=2**31, description="the numbers that a message keeps, 1 or more")

    def check(self) -> None:
        if self.burst and self.loss > self.burst / (self.burst + 1):
            shortest = math.ceil(round(100 * self.loss / (1 - self.loss), 6)) / 100
            raise SettingError(
                f"links.burst is {self.burst:g}, and bursts so short cannot lose {self.loss:g} of the messages. "
                f"Set it to {shortest:g} or more.",
                "links.burst",
            )
        if self.delay_unit and not isinstance(self.delay, str):
            message = "links.delay_unit is for delays from the graph's file. Remove it, or name an attribute."
            raise SettingError(message, "links.delay_unit")
        self.scheduled()

    def scheduled(self) -> list[Outage]:
        outages = [Outage(**{plain_name(key): value for key, value in given.items()}) for given in self.outages]
        for given, outage in zip(self.outages, outages, strict=True):
            if (outage.link is None) == (outage.node is None) or (outage.end or 1e300) <= outage.start:
                message = (
                    f"links.outages has {quoted(given, 70)}. Give one link or one node, and an end after the start."
                )
                raise SettingError(message, "links.outages")
        return outages

    def faults(self) -> list[str]:
        present = {
            LOSS: self.loss,
            OUTAGES: self.outages or self.link_downtime or self.node_downtime,
            LATENESS: self.round_seconds,
            NOISE: self.noise,
            COMPRESSION: self.bits or self.top_k,
        }
        return [fault for fault, found in present.items() if found]

    @property
    def distorting(self) -> bool:
        return any(getattr(self, key) for key in DISTORTIONS)

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """If one of these keys is not at its default."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise SettingError(f"links.{key} cannot be used here: {reason}. Remove it.", f"links.{key}")

"""A classifier's labels, as -1 and +1."""

from numbers import Real

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, choose_from, counted, quoted, some
from netopt.inputs.heads import BOOLEANS
from netopt.inputs.settings import SettingError
from netopt.problems.costs import finite_array

_CLASSES_SHOWN = 30  # as the choices for problem.positive
_CLASSES_LISTED = 6  # where there are too many classes

Label = bool | int | float | str


def signs(labels: Array, positive: Label | None, kind: str) -> tuple[Array, list[str]]:
    """Return +1 for the label `positive`, or else for the larger of two, and -1 for the others, with any note."""
    labels = _of_one_type(labels)
    classes = np.unique(labels)
    shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in classes[:_CLASSES_SHOWN].tolist()]
    if len(classes) < 2 or (positive is None and len(classes) > 2):
        remedy = "Add rows of another"
        if len(classes) > 2:
            remedy = "Set problem.positive to the label that stands against the rest"
        listed = ", ".join(shown[:_CLASSES_LISTED])
        if len(classes) > _CLASSES_LISTED:
            listed += ", …"
        raise InputError(
            f"The targets take {counted(len(classes), 'value')} ({listed}), and {kind} needs two classes. "
            f"{remedy}, or choose ridge for a regression."
        )
    if positive is None:
        notes = [] if shown == ["-1", "1"] else [f"The label {shown[0]} counts as -1, and {shown[1]} as +1."]
        return np.where(labels == classes[1], 1.0, -1.0), notes
    place = _place_of(positive, classes.tolist())
    if place is None:
        more = f" There are {len(classes) - len(shown):,} more." if len(classes) > len(shown) else ""
        message = f"problem.positive is {quoted(positive)}, which is no row's label."
        raise SettingError(f"{message} {choose_from(str(positive), shown)}{more}", "problem.positive")
    chosen = labels == classes[place]
    others = some(shown[:place] + shown[place + 1 :]) if len(classes) == len(shown) else "all others"
    note = f"The label {positive} counts as +1 ({counted(int(chosen.sum()), 'row')}), and {others} as -1."
    return np.where(chosen, 1.0, -1.0), [note]


def _of_one_type(labels: Array) -> Array:
    """Return the labels as all numbers, all booleans or all text, and refuse a missing one."""
    if labels.dtype == object and not all(isinstance(label, str) for label in labels):
        for row, label in enumerate(labels):
            if not isinstance(label, str | Real | np.bool_) or label != label:  # the last finds NaN
                raise InputError(f'targets[{row}] is {label}. Give that row a label, or set missing="drop".')
        labels = np.array(labels.tolist())
    return finite_array("targets", labels) if labels.dtype.kind in "fc" else labels


def _place_of(label: Label, classes: list[Label]) -> int | None:
    """Return the place of the class that is spelled as `label`, or else of the only one that means the same."""
    if label in classes:
        return classes.index(label)
    places = [place for place, other in enumerate(classes) if _meaning(other) == _meaning(label)]
    return places[0] if len(places) == 1 else None


def _meaning(label: Label) -> float | str:
    """Return what the spellings of a label share, such as 1, "1.0" and "TRUE", or "Oak" and "oak"."""
    text = str(label).strip().lower()
    try:
        return BOOLEANS[text] if text in BOOLEANS else float(text)
    except ValueError:
        return text

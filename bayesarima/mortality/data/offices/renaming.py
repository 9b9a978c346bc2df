"""The user's own meanings for labels that the readers do not know."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

from bayesarima.mortality.data.offices.account import Account
from bayesarima.mortality.data.offices.cells import each
from bayesarima.mortality.data.offices.sheets import Sheet
from bayesarima.mortality.data.offices.words import age_group, fold, left_aside, sex_of


class Renaming(NamedTuple):
    """What to read in place of each label.

    ``texts`` are replaced wherever they fill a cell. A number could be a count as well, so numbers
    are replaced only among the ``ages`` or the ``sexes``, once those are found. ``unseen`` holds
    the keys, as the user wrote them, that no cell has matched yet.
    """

    texts: dict[str, str]
    ages: dict[str, str]
    sexes: dict[str, str]
    unseen: dict[str, Any]

    def in_sheet(self, sheet: Sheet) -> Sheet:
        """Replace the texts in a sheet's cells."""
        if not self.texts:
            return sheet
        cells = sheet.cells.copy()
        cells.iloc[:, :] = self._renamed(cells.to_numpy(), self.texts)
        return sheet._replace(cells=cells)

    def in_ages(self, cells: Any) -> Any:
        """Replace the numbers among the labels of ages."""
        return self._renamed(cells, self.ages)

    def in_sexes(self, cells: Any) -> Any:
        """Replace the numbers among the labels of sexes."""
        return self._renamed(cells, self.sexes)

    def check_all_found(self, account: Account) -> None:
        """Warn of the keys that matched nothing, once every table is read."""
        if self.unseen:
            account.warn(
                "labels",
                f"Nothing matches {', '.join(map(repr, self.unseen.values()))} in labels. A text "
                "must fill a whole cell, and a number must be an age or a sex.",
                key="label_not_found",
                remedy="Write each key as the table has it, or remove it.",
            )

    def _renamed(self, cells: Any, meanings: Mapping[str, str]) -> Any:
        """Replace each cell that has a meaning, whatever its letter case and accents."""

        def meaning(cell: str) -> str:
            label = fold(cell)
            if label not in meanings:
                return cell
            self.unseen.pop(label, None)
            return meanings[label]

        return each(meaning, cells)


def check_labels(labels: Any) -> Renaming:
    """Check the argument ``labels``."""
    renaming = Renaming({}, {}, {}, {})
    if labels is None:
        return renaming
    if not isinstance(labels, Mapping) or not all(
        isinstance(part, str | Integral) for entry in labels.items() for part in entry
    ):
        raise TypeError(
            "labels must be a dict of texts or whole numbers, such as {'Newborn': 0, 'Karlar': "
            f"'male'}}, not {labels!r}."
        )
    for key, value in labels.items():
        label = fold(str(key))
        meaning = str(value).strip()
        if not label:
            raise ValueError("labels has an empty key. Fill in the table's empty cells instead.")
        renaming.unseen[label] = key
        if not label.lstrip("-").isdigit():
            renaming.texts[label] = meaning
        elif age_group(meaning):
            renaming.ages[label] = meaning
        elif sex_of(meaning) or left_aside(meaning):
            renaming.sexes[label] = meaning
            if age_group(label) is None:  # a code such as 999, which is nobody's age
                renaming.ages[label] = meaning
        else:
            raise ValueError(
                f"labels gives the number {key!r} the meaning {value!r}. A number can stand only "
                "for an age, a sex, 'total' or 'unknown'."
            )
    return renaming

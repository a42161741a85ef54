"""Decide which column of a table holds what."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import eq

from neurotag.data.checks.validation import has_type
from neurotag.data.column_kinds import (
    NUMBERS,
    PROSE,
    SPAN_TAGS,
    WORDS,
    are_bare_types,
    are_codes,
    are_ids,
    are_span_tags,
    column_kind,
    may_be_tags,
    mostly_repeat,
)
from neurotag.data.names import (
    DOCUMENT_ID,
    SENTENCE_ID,
    TAG_NAMES,
    TASK_NAMES,
    TEXT_NAMES,
    TOKEN_NAMES,
    plain_name,
)
from neurotag.data.options import KEEP, Column, ReadOptions, Tags, column_number
from neurotag.data.plan import Kind, LabelPlan, Plan, Table
from neurotag.data.readers.brackets import are_brackets
from neurotag.data.readers.cells import as_list, is_prose, runs_parallel
from neurotag.data.readers.inline import has_markup
from neurotag.data.readers.rows import Row
from neurotag.data.readers.tables import ends_sentence
from neurotag.data.sniff.delimiters import SampleRows, common_width
from neurotag.data.sniff.header import find_header, stands_out
from neurotag.data.sniff.tools import AS_RECORDS
from neurotag.data.sniff.undecided import MissingLabelError, UndecidedError, each_of
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import split_tag

_ENOUGH_ROWS = 500  # to tell what a column holds


@dataclass
class _Table:
    """The first rows of a table, by column."""

    line: int  # the first
    columns: list[list[str]]
    titles: list[str]  # the header's, or empty ones
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.plain = [plain_name(title) for title in self.titles]
        # What a name such as gold_token comes to. It counts only where no column has a usual name.
        self.last_words = [name.rpartition("_")[2] for name in self.plain]
        self.names = [quoted(t) if t else f"column {i}" for i, t in enumerate(self.titles, 1)]
        self.kinds = [
            PROSE if is_prose(values) else column_kind(values[:_ENOUGH_ROWS])
            for values in self.columns
        ]

    def find(self, column: Column | None) -> int | None:
        if column is None:
            return None
        if (number := column_number(column)) is None:
            name = plain_name(column)
            return self.plain.index(name) if name in self.plain else None
        if not 1 <= abs(number) <= len(self.columns):
            return None
        return number - 1 if number > 0 else len(self.columns) + number

    def require(self, column: Column, key: str) -> int:
        if (index := self.find(column)) is None:
            raise (MissingLabelError if key == "label" else UndecidedError)(
                f"data.{key}={column} is not among its columns: {', '.join(self.names)}",
                line=self.line,
                otherwise="Give a name from the header, or a number from 1.",
            )
        return index

    def setting(self, index: int) -> Column:
        """Give the value of a setting that chooses a column."""
        name = self.plain[index]
        usable = name.isidentifier() and name.isascii() and self.plain.count(name) == 1
        return name if usable else index + 1

    def one_of(self, candidates: list[int], what: str, key: str) -> int:
        if len(candidates) > 1:
            choices = each_of(key, map(self.setting, candidates))
            if key == "label" and all(self.kinds[i] == SPAN_TAGS for i in candidates):
                choices.append({"overlaps": KEEP})  # which takes the spans of all
            listed = " or ".join(self.names[i] for i in candidates)
            otherwise = f"None of them reads as it stands. Choose with data.{key} to see why."
            raise UndecidedError(f"the {what} could be {listed}", choices, self.line, otherwise)
        return candidates[0]


def plan_layout(sample: SampleRows, options: ReadOptions) -> Plan:
    """Give the columns that the settings name, and guess the rest from the first rows."""
    rows = sample.rows
    header = find_header(rows, options)
    table = _table_of(rows, header)
    if options.tags is not Tags.IGNORED and options.label is None:
        _require_no_span_rows(table)
    if header is None and options.header is None and len(table.columns) > 1 and stands_out(rows):
        problem = f"{quoted(dict(rows)[table.line])} may be a header, or a token with an odd tag"
        raise UndecidedError(problem, each_of("header", [True, False]), table.line)

    def given(key: str) -> int | None:
        column = getattr(options, key)
        return None if column is None else table.require(column, key)

    header_line = header[0] if header else 0
    features = [table.require(column, "features") for column in options.features]
    token = given("text") if options.token is None else given("token")
    sentence, document = given("sentence"), given("document")
    label = table.find(options.label) if options.tags is Tags.IGNORED else given("label")
    has_breaks = _has_breaks(rows, header_line)
    if sentence is None:
        sentence = _sentence_column(table, has_breaks)
    if document is None:
        document = next((i for i, n in enumerate(table.plain) if DOCUMENT_ID.fullmatch(n)), None)
    taken = (token, label, sentence, document, *features)
    free = [i for i, values in enumerate(table.columns) if i not in taken and any(values)]
    named = token is not None or label is not None or any(n in table.plain for n in TOKEN_NAMES)
    free = _without_ids(table, free, needed=1 if named else 2)
    if token is None:
        token = _token_column(table, free, options)
    free = [i for i in free if i != token]
    has_sentence_rows = options.text is not None
    if has_sentence_rows or _holds_sentences(table, token, has_breaks or sentence is not None):
        has_sentence_rows, free = True, [i for i in free if _labels_sentences(table, i, token)]
    columns = [] if label is None else [label]
    if label is None and options.tags is not Tags.IGNORED:
        columns = _label_columns(table, free, token, has_sentence_rows, options)
    if columns and columns[0] in (token, *features):
        problem = f"{table.names[columns[0]]} holds the tags, so it cannot be an input too"
        raise UndecidedError(problem, line=table.line)
    labels: tuple[LabelPlan, ...] = ()
    if columns and options.tags is not Tags.IGNORED:
        kind = Kind.BRACKETS if are_brackets(table.columns[columns[0]]) else Kind.TAGS
        labels = (LabelPlan(kind, table.setting(columns[0]), columns=tuple(columns)),)
    roles: list[tuple[str, int | None]] = [("text" if has_sentence_rows else "tokens", token)]
    if labels:
        roles += [("tags", columns[0]), *(("more spans", i) for i in columns[1:])]
    roles += [("sentence ids", sentence), ("documents", document)]
    roles += [("a feature", i) for i in features]
    said = [f"{role} from {table.names[i]}" for role, i in roles if i is not None]
    rivals = [i for i in free if table.kinds[i] == SPAN_TAGS and i not in columns]
    unread = [table.names[i] for i in rivals if any(map(has_type, table.columns[i]))]
    if unread and labels and options.label is None:
        said.append(f"not reading {', '.join(unread)}")
    return Plan(
        table=Table(
            sample.dialect,
            sample.comments,
            tuple(table.titles),
            tuple(table.kinds),
            header_line,
            token,
            tuple(features),
            sentence,
            document,
            id=_id_column(table, token) if has_sentence_rows else None,
            has_sentence_rows=has_sentence_rows,
            has_end_marks="misc" in table.plain or any(ends_sentence(cells) for _, cells in rows),
        ),
        tokens=table.setting(token),
        features=tuple(map(table.setting, features)),
        labels=labels,
        names=tuple(table.plain) if header else (),
        description=tuple(said),
        warnings=tuple(table.warnings),
    )


def _label_columns(
    table: _Table, free: list[int], token: int, has_sentence_rows: bool, options: ReadOptions
) -> list[int]:
    """Give the column of the tags or, under `data.overlaps`, all those that hold span tags."""
    layers = [i for i in free if are_span_tags(table.columns[i])]
    if options.overlaps is not None and not has_sentence_rows and len(layers) > 1:
        return layers
    label = _trained_column(table, free, options)
    label = _tag_column(table, free, token) if label is None else label
    if label is not None:
        return [label]
    is_marked = has_sentence_rows and any(map(has_markup, table.columns[token]))
    if options.tags is Tags.REQUIRED and not is_marked:
        raise _no_tags(table, token, has_sentence_rows)
    return []


def _id_column(table: _Table, token: int) -> int | None:
    """Give the column called id, or else one such as review_id, or a first one of numbers."""
    if "id" in table.plain:
        return table.plain.index("id")
    columns = [cells[:200] for cells in table.columns]
    distinct = [i for i, cells in enumerate(columns) if len(set(cells)) == len(cells)]
    for i in distinct:
        name = table.plain[i]
        if name.endswith("_id") or (name.endswith("id") and table.kinds[i] == NUMBERS):
            return i
    return 0 if token > 0 and 0 in distinct and all(map(str.isdecimal, columns[0])) else None


def _require_no_span_rows(table: _Table) -> None:
    """Refuse a table in which each row is one span, of a file or of a text beside it."""
    names = table.plain if any(table.plain) else ["".join(own[:1]) for own in table.columns]
    columns = dict(zip(map(plain_name, names), table.columns, strict=True))
    is_flat = {"text", "start", "end", "label"} <= columns.keys() and is_prose(columns["text"])
    has_tokens = columns.keys() & set(TOKEN_NAMES)
    if is_flat and all(len(cell.split()) == 1 and cell[0] != "[" for cell in columns["label"]):
        cause = "each row holds a text and just one of its spans"
    elif {"file", "begin_offset", "end_offset"} <= columns.keys() and not has_tokens:
        cause = "each row only points to a span in another file, as Amazon Comprehend's do"
    elif _skips_words(table):
        cause = "each row holds a span of a text that is in another file"
    else:
        return
    raise UndecidedError(cause, line=table.line, otherwise=AS_RECORDS)


def _skips_words(table: _Table) -> bool:
    """Say whether the rows have words with their offsets, which do not follow on as tokens do."""
    words = [own for own, kind in zip(table.columns, table.kinds, strict=True) if kind == WORDS]
    for pair in pairwise(table.columns) if SPAN_TAGS not in table.kinds else ():
        if len(pair[0]) < 3 or not all(map(_are_whole_numbers, pair)):
            continue
        starts, ends = (list(map(int, column)) for column in pair)
        sizes = [end - start for start, end in zip(starts, ends, strict=True)]
        gaps = sum(not 0 <= start - end <= 3 for end, start in zip(ends, starts[1:], strict=False))
        quoting = (sum(map(eq, map(len, own), sizes)) for own in words)
        if 2 * gaps > len(sizes) and 2 * max(quoting, default=0) > len(sizes):
            return True
    return False


def _table_of(rows: Sequence[Row], header: Row | None) -> _Table:
    line = header[0] if header else 0
    body = [cells for number, cells in rows if cells and number > line]
    width = len(header[1]) if header else common_width(body)[0]
    body = [cells for cells in body if len(cells) == width]
    columns = [[cells[i].strip(" ") for cells in body] for i in range(width)]
    titles = [cell.strip() for cell in header[1]] if header else [""] * width
    while columns and not any(columns[-1]) and not titles[-1]:
        columns.pop()
        titles.pop()
    return _Table(line or next(number for number, cells in rows if cells), columns, titles)


def _no_tags(table: _Table, token: int, has_sentence_rows: bool) -> UndecidedError:
    if has_sentence_rows:
        return UndecidedError(
            f"{table.names[token]} holds text, but no column holds its tags or spans",
            line=table.line,
            otherwise='Add one with a tag for each word, or with spans such as [[0, 4, "PER"]].',
        )
    problem = f"there is no tag beside {quoted(table.columns[token][:1])}"
    if ids := [i for i, values in enumerate(table.columns) if i > token and are_ids(values)]:
        problem += f": {table.names[ids[-1]]} seems to hold ids"
    return UndecidedError(
        problem,
        each_of("label", map(table.setting, ids[-1:])),
        table.line,
        otherwise="Put a tab between each token and its tag, or set data.delimiter or data.format.",
    )


def _has_breaks(rows: Sequence[Row], header_line: int) -> bool:
    filled = [bool(cells) for number, cells in rows if number > header_line]
    if not any(filled):
        return False
    return any(not before and after for before, after in pairwise(filled[filled.index(True) :]))


def _are_whole_numbers(values: list[str]) -> bool:
    return all(value.isdecimal() and len(value) < 16 for value in values)


def _counts_up(values: list[str]) -> bool:
    """Say whether this is an index column, whose numbers mostly go up by one."""
    if not _are_whole_numbers(values):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(values)]
    return all(step == 1 or int(b) <= 1 for step, b in zip(steps, values[1:], strict=True))


def _without_ids(table: _Table, free: list[int], needed: int) -> list[int]:
    """Leave out row numbers, ids and offsets, unless too few other columns are left.

    `needed` is how many of the tokens and the tags are still to be found.
    """

    def is_id(i: int) -> bool:
        values = table.columns[i]
        if table.last_words[i] in TAG_NAMES and not _counts_up(values):
            return False
        return (
            table.last_words[i] == "id"
            or _counts_up(values)
            or are_ids(values[:_ENOUGH_ROWS])
            or _names_groups(table, i)
        )

    rest = [i for i in free if not is_id(i)]
    has_words = any(table.kinds[i] in (WORDS, PROSE) for i in rest)
    if needed == 2 and all(table.kinds[i] == SPAN_TAGS for i in rest):
        return free
    if needed == len(free) == 2 and rest == free[:1] and may_be_tags(table.columns[free[1]]):
        return free
    return rest if has_words or len(rest) >= needed else free


def _names_groups(table: _Table, index: int) -> bool:
    """Say whether a column names each row's sentence or file, ahead of the words and the tags."""
    later = [i for i in range(index + 1, len(table.columns) - 1) if table.kinds[i] == WORDS]
    if table.kinds[index] != WORDS or not mostly_repeat(table.columns[index]):
        return False
    return any(not mostly_repeat(table.columns[i]) for i in later)


def _sentence_column(table: _Table, has_breaks: bool) -> int | None:
    for i, name in enumerate(table.plain):
        if SENTENCE_ID.fullmatch(name) and any(n in TOKEN_NAMES for n in table.plain):
            return i
    if has_breaks or len(table.columns) < 3 or PROSE in table.kinds:
        return None
    ids = table.columns[0]  # with no name: ids that stay the same for a while and then go up
    if _are_whole_numbers(ids):
        steps = [int(b) - int(a) for a, b in pairwise(ids)]
        return 0 if steps and min(steps) == 0 else None
    repeated = 2 * sum(a == b for a, b in pairwise(ids)) >= len(ids) - 1
    nameless = not table.plain[0] and _names_groups(table, 0)
    return 0 if nameless or (repeated and are_ids(ids)) else None


def _token_column(table: _Table, free: list[int], options: ReadOptions) -> int:
    columns = table.columns
    usual = (plain_name(options.trained_token), *TOKEN_NAMES, "sentence")
    named = [table.plain.index(name) for name in usual if name in table.plain]
    prose = [i for i in free if table.kinds[i] == PROSE]
    if not named and not prose:
        named = [i for i in free if table.last_words[i] in TOKEN_NAMES and table.kinds[i] == WORDS]
    # Beside running text, a column of numbers called "words" only counts them.
    if named := [i for i in named if not (prose and table.kinds[i] == NUMBERS)]:
        return named[0]
    if not free:
        problem = "no column is left for the tokens"
        raise UndecidedError(problem, line=table.line, otherwise="Name one with data.token.")
    if prose and not any(runs_parallel(columns[i], columns[prose[0]]) for i in prose[1:]):
        marked = [i for i in prose if any(map(has_markup, columns[i]))]
        titled = [i for i in prose if table.plain[i] in TEXT_NAMES]
        labelled = options.tags is not Tags.IGNORED
        return table.one_of((labelled and marked) or titled or prose, "text", "token")
    if prose:
        return prose[0]
    while len(free) > 2 and table.kinds[free[0]] == NUMBERS:
        free = free[1:]
    first, last = columns[free[0]], columns[free[-1]]
    if len(free) == 1 or are_span_tags(last):
        return free[0]
    shouting = all(value == value.upper() for value in first) and last != list(map(str.upper, last))
    if len(free) == 2 and (shouting or 2 * len(set(first)) < len(set(last))):
        return free[1]
    return free[1] if are_span_tags(first) else free[0]


def _holds_sentences(table: _Table, token: int, has_sentence_breaks: bool) -> bool:
    cells = table.columns[token][:200]
    others = (cell for column in table.columns for cell in column[:5])
    if any(cell.startswith('[{"') and '"start"' in cell for cell in others):
        return True  # such spans are those of a whole text
    sizes = [len(as_list(cell) or cell.split()) for cell in cells if cell]
    if 2 * sum(size > 1 for size in sizes) < len(sizes) or not sizes:
        return False
    if sum(sizes) >= 3 * len(sizes):
        return True
    # Tokens may hold a space or two, as in Vietnamese, so that alone does not tell.
    title = table.plain[token]
    if title in TEXT_NAMES and not any(map(SENTENCE_ID.fullmatch, table.plain)):
        return True
    if title and title not in TOKEN_NAMES and not has_sentence_breaks:
        return True
    return any(
        runs_parallel(other[:200], cells) for i, other in enumerate(table.columns) if i != token
    )


def _labels_sentences(table: _Table, index: int, token: int) -> bool:
    """Say whether a column could hold the tags or spans of whole sentences."""
    cells = table.columns[index][:200]
    if table.plain[index] in (*TAG_NAMES, *TASK_NAMES, "spans"):
        return True
    lists = sum(as_list(cell) is not None for cell in cells)
    return 2 * lists > sum(map(bool, cells)) or runs_parallel(cells, table.columns[token][:200])


def _trained_column(table: _Table, free: list[int], options: ReadOptions) -> int | None:
    """Give the column that the model's tags came from, unless it holds something else here."""
    index = table.find(options.trained_label)
    if index is None or index not in free:
        return None
    saved = options.trained_plan
    if saved and saved.label is not None and saved.kinds[saved.label] != table.kinds[index]:
        return index if column_number(options.trained_label or 0) is None else None
    return index


def _tag_column(table: _Table, free: list[int], token: int) -> int | None:
    columns, plain = table.columns, table.plain
    varied = [i for i in free if len(set(columns[i])) > 1] or free
    spans = [i for i in free if are_span_tags(columns[i]) or are_brackets(columns[i])]
    bare = [i for i in varied if are_bare_types(columns[i]) and plain[i] not in ("pos", "upos")]
    spans = [i for i in spans if i in varied] or bare or spans
    # Chunks and entities stand side by side with the entities last; two layers of one kind do not.
    types = {i: {split_tag(tag)[1] for tag in columns[i]} - {""} for i in spans}
    # Neither lemmas nor confidences are tags.
    coded = [i for i in varied if are_codes(columns[i])] or varied
    for candidates in (
        [i for i in free if plain[i] in TAG_NAMES],
        [i for i in spans if i == spans[-1] or types[i] & types[spans[-1]]],
        [i for i in free if plain[i] in TASK_NAMES],
        varied if any(plain) else coded[-1:],
    ):
        if candidates:
            chosen = table.one_of(candidates, "tags", "label")
            if chosen not in spans and plain[chosen] not in TAG_NAMES:
                _warn_of_rivals(table, [i for i in varied if i > chosen], chosen, token)
            return chosen
    return None


def _warn_of_rivals(table: _Table, others: list[int], chosen: int, token: int) -> None:
    """Name the columns that have as few different values as tags do. Lemmas have more."""
    words = len(set(table.columns[token]))
    for i in others:
        if table.kinds[i] == WORDS and 3 * len(set(table.columns[i])) <= 2 * words:
            table.warnings.append(
                f"the tags are taken from {table.names[chosen]}, but {table.names[i]} could hold "
                f"them too. If it does, set data.label={table.setting(i)}."
            )

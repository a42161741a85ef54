"""Decide which field of a record holds its labels, and in what form."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from neurotag.data import names
from neurotag.data.checks.unread_fields import lists_spans
from neurotag.data.options import SPAN_PATHS
from neurotag.data.plan import FIELD_FOR_EACH_TYPE, OWN_FIELDS, TOKENS, Kind, LabelPlan
from neurotag.data.readers.inline import has_markup
from neurotag.data.readers.paths import OPTIONAL, is_list, unpacked
from neurotag.data.sniff.conventions import find_convention, quotes_in_place
from neurotag.data.sniff.input_fields import Inputs
from neurotag.data.sniff.record_sample import RecordSample, leaf
from neurotag.data.sniff.span_schemas import Vote, vote_on_schema
from neurotag.data.sniff.undecided import MissingLabelError, UndecidedError, each_of
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE

_NEARLY_ALL = 0.8  # of the spans


class LabelFinder:
    """Looks for the labels of a sample's records, whose inputs are known."""

    def __init__(self, sample: RecordSample, inputs: Inputs) -> None:
        self.sample, self.inputs, self.options = sample, inputs, sample.options
        taken = [inputs.tokens, inputs.text, inputs.vectors, *map(str, self.options.features)]
        taken += [(inputs.tokens or "").partition(".")[0], *(self.options.ignore or ())]
        self.free = [name for name in sample.examples if name not in taken]
        self._vote = cache(self._vote_on)

    def find(self) -> LabelPlan | None:
        """Give the labels that `data.label` names, or else the likeliest, if there are any."""
        label = self.options.label
        if spans := self._tagged_table_spans() or self._nested_spans():
            return self._with_twin(self._as_spans(spans))
        if label in (OWN_FIELDS, FIELD_FOR_EACH_TYPE):
            return self._as_spans(str(label))
        if label is not None and self.sample.find(label) is None:
            raise MissingLabelError(
                f"data.label={label} is not among its fields: {self.sample}",
                each_of("label", self.usable()),
            )
        name = self._likeliest() if label is None else self.sample.find(label)
        marked = [] if self.inputs.tokens else self.sample.strings([*self.sample.examples])
        marked = [own for own in marked if any(map(has_markup, self.sample.texts(own)))]
        if name in marked or (name is None and marked):
            return LabelPlan(Kind.MARKUP, name or marked[0])
        if name is None:
            name = self._among_own_fields()
            return None if name is None else self._as_spans(name)
        if not self._holds_spans(name):
            return self._with_twin(LabelPlan(Kind.TAGS, name))
        if self.inputs.text is None and self.inputs.tokens is None:
            raise NeurotagError(f'{quoted(name)} holds spans, but there is no "text".')
        return self._as_spans(name)

    def usable(self) -> list[str]:
        """List the fields that have a tag for each token, or seem to hold spans."""
        return list(filter(self._is_usable, self.free))

    def type_fields(self) -> list[str]:
        """List the fields that each hold the spans of one type, as in {"PER": ["Ana"]}."""
        lists = self.sample.lists([name for name in self.free if name in self.sample.top])
        words = str(self.inputs.tokens or self.inputs.text)
        lists = [name for name in lists if not self.sample.run_parallel(name, words)]
        by_type = {name: [{name: own} for own in self.sample.values(name)] for name in lists}
        return [name for name in lists if self._lie_inside(by_type[name])]

    def _likeliest(self) -> str | None:
        """Choose by the fields' names, first at the top of a record, and then by their content."""
        sample = self.sample
        named = [n for n in self.free if n in names.SPAN_NAMES or names.MAY_NAME_SPANS.fullmatch(n)]
        named = [name for name in named if self._holds_spans(name) and self._may_be_spans(name)]
        lists = sample.lists(self.free)
        top = [
            name for name in sample.top if name in lists or name in set(named) & {*names.SPAN_NAMES}
        ]
        if any(map(self._has_offsets, top)):
            top = [name for name in top if not self._lists_classes(name)]
        nested = [name for name in lists if name in sample.nested and self._is_usable(name)]
        gold = [name for name in self.free if "predict" not in name]  # a model's spans are no gold
        placed = [name for name in [*top, *nested] if name in gold and self._has_offsets(name)]
        for found in (
            *self._by_name(top),
            *self._by_name(nested),
            [name for name in placed if not any(own.startswith(f"{name}.") for own in placed)],
            [name for name in gold if name in sample.top and self._quotes_its_text(name)],
            [name for name in named if name in gold and name in sample.top],
            [name for name in named if name in gold][:1],
        ):
            if len(found) > 1:
                problem = f"the labels could be {' or '.join(found)}"
                raise UndecidedError(problem, each_of("label", found))
            if found:
                return found[0]
        return None

    def _by_name(self, free: list[str]) -> list[list[str]]:
        """Group fields by how surely their names mean labels, the surest first."""

        def called(*usual: object) -> list[str]:
            return [name for name in free if name in usual or leaf(name) in usual]

        def has_entities(name: str) -> bool:
            tags = [tag for own in self.sample.values(name) for tag in own or ()]
            return any(tag not in (OUTSIDE, "-", None) for tag in tags)

        return [
            called(self.options.trained_label),
            # In spaCy 2 each token is an object whose "tag" is its part of speech.
            [name for name in called("ner") if name in self.sample.nested and has_entities(name)],
            [name for name in called(*names.TAG_NAMES) if not self._holds_spans(name)],
            [n for n in free if leaf(n) in names.TASK_NAMES or leaf(n).endswith("_tags")],
            [name for name in called(*names.SPAN_NAMES) if unpacked(self.sample.examples[name])],
            called(*names.SPAN_NAMES)[:1],
        ]

    def _holds_spans(self, name: str) -> bool:
        """Tell a field of spans from one of tags, by its form."""
        has_tokens, value = self.inputs.tokens is not None, unpacked(self.sample.examples[name])
        if not is_list(value):
            return isinstance(value, Mapping) or (value is None and not has_tokens)
        match value[0] if value else None:
            case None:
                return leaf(name) in (*names.ONLY_SPAN_NAMES, "ner") or not has_tokens
            case Mapping():
                return True
            case str() as first:
                return not isinstance(unpacked(first), str) and self._may_be_spans(name)
            case [*cells] if all(isinstance(cell, str) for cell in cells):  # or a choice of tags
                return leaf(name) in names.ONLY_SPAN_NAMES or not has_tokens
            case [*cells]:  # or a choice of tags by their numbers
                return not has_tokens or not all(isinstance(cell, int) for cell in cells)
        return False

    def _is_usable(self, name: str) -> bool:
        if not unpacked(self.sample.examples[name]) or not self.sample.lists([name]):
            return False
        if self._holds_spans(name):
            return self._has_offsets(name) or self._vote(name) is None
        return self.inputs.tokens is not None and self.sample.run_parallel(name, self.inputs.tokens)

    def _lists_classes(self, name: str) -> bool:
        """Say whether a field with a name for tags lists a text's classes, or types to look for."""
        if name not in names.TAG_NAMES or not isinstance(self.sample.first_item(name), str):
            return False
        if self.inputs.tokens:
            return not self.sample.run_parallel(name, self.inputs.tokens)
        pairs = self.sample.with_texts(self.sample.values(name), None, self.inputs.text)
        return all(len(tags) < len(text.words) for tags, text in pairs if is_list(tags))

    def _vote_on(self, name: str) -> Vote | None:
        """Give the vote on a field's spans, or None if the user must be asked about them."""
        try:
            return self._voted(self._values(name))
        except UndecidedError:
            return None

    def _voted(self, values: list[Any]) -> Vote:
        pairs = self.sample.with_texts(values, self.inputs.tokens, self.inputs.text)
        return vote_on_schema(pairs, self.options)

    def _may_be_spans(self, name: str) -> bool:
        vote = self._vote(name)
        return vote is None or vote.spans > 0 or not unpacked(self.sample.examples[name])

    def _has_offsets(self, name: str) -> bool:
        if not self._holds_spans(name):
            return False
        if (vote := self._vote(name)) is None:
            return lists_spans(leaf(name), self.sample.examples[name])
        return vote.spans > 0 and vote.schema.start is not None

    def _quotes_its_text(self, name: str) -> bool:
        """Say whether an object of any name holds spans, whose words stand at their offsets."""
        vote = self._vote(name) if isinstance(self.sample.examples[name], Mapping) else None
        return vote is not None and 2 * quotes_in_place(vote.listings) > vote.spans

    def _values(self, name: str) -> list[Any]:
        """Give each record's value of a field, or of what stands for one as `data.label`."""
        if name not in (OWN_FIELDS, FIELD_FOR_EACH_TYPE):
            return self.sample.values(name)
        own = self._part_fields() if name == OWN_FIELDS else self.type_fields()
        fields = (record.fields for record in self.sample.records)
        found = [{key: one[key] for key in own if one.get(key) is not None} for one in fields]
        return [[span] if span else [] for span in found] if name == OWN_FIELDS else found

    def _as_spans(self, name: str) -> LabelPlan:
        vote = self._vote(name) or self._voted(self._values(name))  # which then asks
        schema, has_text = vote.schema, self.inputs.text is not None
        known = self.sample.tool.convention
        convention = find_convention(vote.listings, schema, self.options, known, has_text)
        if convention.unit == TOKENS and has_text and schema.start and schema.text:
            # The words are quoted from the text, which tokens such as "à le" do not spell.
            schema = schema._replace(text=schema.text.removesuffix(OPTIONAL) + OPTIONAL)
        return LabelPlan(Kind.SPANS, name, schema=schema, convention=convention)

    def _among_own_fields(self) -> str | None:
        """Say, as `data.label` does, if each record is a span or has a field for each type."""
        if self.inputs.tokens is None and self.inputs.text is None:
            return None
        if len(self._part_fields()) > 1 and self._lie_inside(self._values(OWN_FIELDS)):
            return OWN_FIELDS
        return FIELD_FOR_EACH_TYPE if any(map(str.isupper, self.type_fields())) else None

    def _part_fields(self) -> list[str]:
        """List a record's own fields that would be the parts of a span."""
        top = [name for name in self.free if name in self.sample.top]
        keys, plain = names.offset_keys(tuple(top)), {name: names.field_name(name) for name in top}
        parts = {getattr(self.options, key) for key in SPAN_PATHS}
        parts |= {key for pair in [*keys.extents, *keys.measures] for key in pair}
        usual = (*names.PAIR_NAMES, *names.EXACT_QUOTE_NAMES, *names.LOOSE_QUOTE_NAMES)
        for name in top:
            if plain[name] in usual and any(
                w in plain[name] for w in ("entity", "mention", "span")
            ):
                parts.add(name)
        if not parts & set(top):
            return []
        return [name for name in top if name in parts or plain[name] in names.TYPE_NAMES]

    def _lie_inside(self, values: list[Any]) -> bool:
        """Say whether these values are spans, of which nearly all are a part of their own text.

        The same fields may give a sentence's class, and its place in a document or a recording.
        """
        try:
            vote = self._voted(values)
        except UndecidedError:
            return False
        inside = []
        for listing in vote.listings:
            text = listing.text or " ".join(listing.words)
            for span in listing.spans:
                is_whole = span.quote == text or (span.start, span.end) == (0, len(text))
                inside.append((span.end or 0) <= len(text) and not is_whole)
        return sum(inside) >= _NEARLY_ALL * len(inside) > 0

    def _nested_spans(self) -> str | None:
        """Give the spans that count tokens, as `predict` writes them, if spans may overlap."""
        label, top = self.options.label, self.sample.top
        counts_characters = self.inputs.text is not None and "offsets" not in top
        if self.options.overlaps is None or self.inputs.tokens is None or counts_characters:
            return None
        wanted = [f"{label} spans", label] if label else names.SPAN_NAMES
        for name in self.sample.lists([name for name in wanted if name in top]):
            if self._holds_spans(name) or (
                not self.sample.examples[name] and name.endswith("spans")
            ):
                return name
        return None

    def _tagged_table_spans(self) -> str | None:
        """Give the spans that tagging added to a table, which has the inner ones that tags lack."""
        label = self.options.label
        if not self.options.is_predicted or "confidences" in self.sample.top:
            return None
        name = str(label or "tags").removesuffix("tags") + "spans"
        first = self.sample.first_item(name) if name in self.sample.top else None
        if not isinstance(first, Mapping) or "probability" not in first:
            return None
        if first.get("start_char") is not None and self.inputs.text:
            self.inputs = Inputs(text=self.inputs.text)  # expanded words do not spell the text
        else:
            self.inputs = Inputs(tokens=self.inputs.tokens)
        return name

    def _with_twin(self, labels: LabelPlan) -> LabelPlan:
        """Note that a record has both tags and spans, which must then agree."""
        label = self.options.label
        tags, spans = ("tags", "spans") if label is None else (str(label), f"{label} spans")
        if not (
            self.options.check and self.inputs.tokens and {tags, spans} <= set(self.sample.top)
        ):
            return labels
        if labels.name == spans:
            return replace(labels, twin=LabelPlan(Kind.TAGS, tags))
        if labels.name != tags or self._vote(spans) is None:
            return labels
        try:
            twin = self._as_spans(spans)
        except UndecidedError:
            return labels
        return replace(labels, twin=twin)

"""Presidio's analyser with its own choice of Spanish model, and all its recognisers for Spanish."""

import time

import tldextract
from presidio_analyzer import AnalyzerEngine, BatchAnalyzerEngine
from presidio_analyzer.nlp_engine import NerModelConfiguration, SpacyNlpEngine
from presidio_analyzer.predefined_recognizers import PhoneRecognizer

# Its check of mail addresses would otherwise download a list of domains.
tldextract.extract = tldextract.TLDExtract(suffix_list_urls=(), cache_dir=None)
_TYPES = {"PER": "PERSON", "LOC": "LOCATION", "ORG": "ORGANIZATION"}


def analyse(texts: list[str]) -> tuple[float, list[list[tuple[int, int]]]]:
    """Give the CPU seconds that the texts take, and all that is found in each at any score."""
    types = NerModelConfiguration(
        model_to_presidio_entity_mapping=_TYPES, labels_to_ignore=["MISC"]
    )
    engine = SpacyNlpEngine([{"lang_code": "es", "model_name": "es_core_news_md"}], types)
    analyser = AnalyzerEngine(nlp_engine=engine, supported_languages=["es"])
    analyser.registry.add_recognizer(
        PhoneRecognizer(supported_language="es", supported_regions=["ES"])
    )
    analyser.analyze("Ana vive en Lima, ana@example.org.", "es")  # which loads the recognisers
    begin = time.process_time()
    found = BatchAnalyzerEngine(analyser).analyze_iterator(texts, "es", batch_size=16)
    return time.process_time() - begin, [[(s.start, s.end) for s in own] for own in found]

"""The names of classes that settings written for earlier releases hold."""

from typing import Any

# The `_target_` names that run folders and users' YAML files may hold, and what they are now.
OLD_NAMES = {
    "neurotag.model.HistoryHead": "neurotag.model.AutoregressiveHead",
    "neurotag.model.history.HistoryHead": "neurotag.model.AutoregressiveHead",
    "neurotag.model.characters.CharCnn": "neurotag.model.CharCnn",
    "neurotag.model.characters.CharRnn": "neurotag.model.CharRnn",
    "neurotag.model.embeddings.ColumnEmbedding": "neurotag.model.ColumnEmbedding",
    "neurotag.model.embeddings.Frames": "neurotag.model.Frames",
    "neurotag.model.embeddings.WordEmbedding": "neurotag.model.WordEmbedding",
    "neurotag.model.features.SparseFeatures": "neurotag.model.SparseFeatures",
    "neurotag.model.heads.CrfHead": "neurotag.model.CrfHead",
    "neurotag.model.heads.DynamicCrfHead": "neurotag.model.DynamicCrfHead",
    "neurotag.model.heads.MemmHead": "neurotag.model.MemmHead",
    "neurotag.model.heads.SoftmaxHead": "neurotag.model.SoftmaxHead",
    "neurotag.model.hmm_emissions.TagFrequencies": "neurotag.model.TagFrequencies",
    "neurotag.model.hmm_emissions.WordClasses": "neurotag.model.WordClasses",
    "neurotag.model.hmm_emissions.WordEmissions": "neurotag.model.WordEmissions",
    "neurotag.model.hmm_transitions.BigramHead": "neurotag.model.BigramHead",
    "neurotag.model.hmm_transitions.TrigramHead": "neurotag.model.TrigramHead",
    "neurotag.model.pretrained.PretrainedVectors": "neurotag.model.PretrainedVectors",
    "neurotag.model.transformer.Transformer": "neurotag.model.Transformer",
    "neurotag.training.counting.CountingLearner": "neurotag.training.modules.CountingModule",
    "neurotag.training.gradient.GradientLearner": "neurotag.training.modules.GradientModule",
    "neurotag.training.unsupervised.BaumWelchLearner": "neurotag.training.modules.BaumWelchModule",
    "neurotag.training.unsupervised.GibbsLearner": "neurotag.training.modules.GibbsModule",
}


def with_new_names(settings: Any) -> Any:
    """Copy nested settings, with each old `_target_` replaced by its present name."""
    if type(settings) is not dict:
        return settings
    renamed = {key: with_new_names(value) for key, value in settings.items()}
    if isinstance(renamed.get("_target_"), str):
        renamed["_target_"] = OLD_NAMES.get(renamed["_target_"], renamed["_target_"])
    return renamed

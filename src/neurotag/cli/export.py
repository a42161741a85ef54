"""neurotag export."""

from neurotag.checkpoints.finding import names_language_model
from neurotag.cli.arguments import loaded_engine, model_files, output_path, required
from neurotag.config.precisions import BFLOAT16, FLOAT32, INT8
from neurotag.config.schema import ExportConfig
from neurotag.data.presets import locate
from neurotag.data.reading.finding import find_inputs
from neurotag.errors import NeurotagError, require_package
from neurotag.evaluation.reports.summary import LABELS
from neurotag.system.terminal import percent, plain_lines, shell_word, table

_EXTRA = 'From a clone, pip install ".[export]" brings all that is needed.'


def main(config: ExportConfig) -> None:
    """Write a model as an ONNX file, once its tags have been checked against the checkpoint's."""
    if names_language_model(config.checkpoint):
        raise NeurotagError(
            "A language model cannot be exported. Train a student with "
            f"teacher={config.checkpoint}, and export that."
        )
    models = model_files(config)
    source = locate(config.data, "test")
    inputs = [*models, *(find_inputs(source) if source is not None else [])]
    output = output_path(required(config.output, "output", "model.onnx"), "output", inputs)
    if output is None or config.device != "cpu" or config.precision == BFLOAT16:
        raise NeurotagError(
            "export writes a file, for a CPU and float32 or int8. Set only output=FILE."
        )
    for package in ("torch", "onnx", "onnxruntime"):
        require_package(package, "neurotag export", _EXTRA)
    from neurotag.deploy.export.check import export_tagger
    from neurotag.inference.revision import Revision
    from neurotag.inference.tagger import Tagger, no_network
    from neurotag.inference.torch_engine import TorchEngine

    with loaded_engine(config, config.decoder) as (engine, _):
        tagger = Tagger(engine, config.abbreviations)
        if not isinstance(engine, TorchEngine):
            raise no_network(engine)
        revision = Revision.of(engine, config.rules, config.threshold, config.recall)
        revision.over(engine)  # which refuses what does not suit the model
        # With compact=false the weights are exact, unless int8 is asked for too.
        int8 = engine.precision == INT8 and (config.compact or config.precision is not None)
        with engine.computing_in(FLOAT32):
            agreement = export_tagger(
                tagger, output, source, config.data, config.compact, int8, revision
            )

    on = "sentences made of the model's own words" if agreement.made_up else "data.test"
    lines = [f"On {on}, {agreement}."]
    if agreement.scores:
        rows = [
            [task, LABELS[name], percent(before), percent(after), percent(before - after)]
            for task, (name, before, after) in agreement.scores.items()
        ]
        lines += ["", table([["task", "score", "checkpoint", "exported", "cost"], *rows]), ""]
    elif agreement.compact or agreement.int8:
        lines.append("To see what the rounded weights cost in score, add data.test=LABELLED_FILE.")
    weights = "weights in 16 and 8 bits" if agreement.compact else "exact weights"
    if agreement.int8:
        weights = "the transformer computes in 8 bits"
    elif engine.has_transformer and not int8 and config.precision is None and config.compact:
        lines.append("With precision=int8 the transformer is smaller and faster, and less exact.")
    lines.append(f"Wrote:  {output} ({agreement.size / 1e6:.1f} MB, {weights})")
    if revision.to_plain():
        lines.append("It holds the rules or the threshold too. The figures are the model's alone.")
    lines.append(f"Next:   neurotag serve {shell_word(f'checkpoint={output}')}")
    print(plain_lines("\n".join(lines)))

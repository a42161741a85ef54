// Tag with a model from `neurotag export`, in a browser or in Node. docs/export.md has the format.
import * as ort from "onnxruntime-web";
import { truecaserOf } from "./truecase.js";

function codePoints(text) {
  return new ort.Tensor("int32", Int32Array.from(text, (letter) => letter.codePointAt(0)));
}

async function download(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} cannot be fetched (${response.status}).`);
  return response.arrayBuffer();
}

// `model` is a URL or the file's bytes. The result maps lists of tokens to tags and confidences.
export async function loadTagger(model, task = "tags") {
  const bytes = new Uint8Array(typeof model === "string" ? await download(model) : model);
  const session = await ort.InferenceSession.create(bytes);
  if (session.inputNames.some((name) => name.endsWith("/ids"))) {
    throw new Error("This model reads a transformer's word pieces, which this example cannot cut. Tag with it in Python, or use neurotag serve.");
  }
  const truecase = truecaserOf(bytes);
  return async (given) => {
    const sentences = given.map(truecase);
    const words = [...new Set(["", ...sentences.flat()])];
    const numbers = new Map(words.map((word, number) => [word, number]));
    const time = sentences.reduce((most, tokens) => Math.max(most, tokens.length), 1);
    const ids = new Int32Array(sentences.length * time);
    sentences.forEach((tokens, row) => ids.set(tokens.map((word) => numbers.get(word)), row * time));
    const letters = (words.join("\0") + "\0").normalize("NFC");

    const inputs = {
      characters: codePoints(letters),
      lowered: codePoints(letters.toLowerCase()),
      word_ids: new ort.Tensor("int32", ids, [sentences.length, time]),
      lengths: new ort.Tensor("int32", Int32Array.from(sentences, (tokens) => tokens.length)),
      probabilities: new ort.Tensor("bool", [true], []),
    };
    if (session.inputNames.includes("column_ids")) {
      // A model that reads documents is told that there is none, by the word "".
      inputs.column_ids = new ort.Tensor("int32", new Int32Array(3 * ids.length), [3, sentences.length, time]);
    }
    const outputs = await session.run(inputs);
    const [names, states, confidences] = ["names", "states", "confidences"].map(
      (key) => outputs[`${task}/${key}`].data,
    );
    return sentences.map((tokens, row) => ({
      tags: tokens.map((_, i) => names[states[row * time + i]]),
      confidences: tokens.map((_, i) => confidences[row * time + i]),
    }));
  };
}

// Restore the case of a sentence that lacks it, as src/neurotag/text/truecasing.py does.
const REACH = 2; // how many neighbours on each side are read
const LEAST_SCORE = -0.705;

// ONNX Runtime's JavaScript API does not give a model's metadata, so it is read from the Protocol
// Buffers message. This yields [number, bytes] for each field that holds a string or a message.
function* fieldsOf(bytes) {
  let at = 0;
  function readNumber() {
    let value = 0;
    for (let unit = 1; ; unit *= 128) {
      value += (bytes[at] & 127) * unit;
      if (bytes[at++] < 128 || at >= bytes.length) return value;
    }
  }
  while (at < bytes.length) {
    const key = readNumber();
    const value = readNumber();
    if (key % 8 === 2) {
      yield [key >> 3, bytes.subarray(at, at + value)];
      at += value;
    }
  }
}

function metadataOf(bytes) {
  const METADATA_PROPS = 14;
  const entries = [...fieldsOf(bytes)].filter(([number]) => number === METADATA_PROPS);
  const texts = (entry) => [...fieldsOf(entry)].map(([, text]) => new TextDecoder().decode(text));
  return new Map(entries.map(([, entry]) => texts(entry)));
}

function lacksCase(tokens) {
  const text = tokens.join("");
  return /\p{Lowercase}/u.test(text) !== /\p{Uppercase}/u.test(text) && !/\p{Lt}/u.test(text);
}

function withCapital(word) {
  return word.replace(/^./u, (first) => first.toUpperCase());
}

function featuresOf(word, habit) {
  const letters = [...word];
  const form = /^\p{L}+$/u.test(word) ? "letters" : /^\p{Nd}/u.test(word) ? "digits" : "other";
  const features = [`h ${habit} ${form}`, `n ${habit} ${Math.min(letters.length, 10)}`];
  if (habit !== "unseen") return [...features, `w ${word}`];
  const suffixes = [1, 2, 3, 4].map((size) => `s ${letters.slice(-size).join("")}`);
  return [...features, `p ${letters.slice(0, 3).join("")}`, ...suffixes];
}

// Give a function from tokens to tokens. It changes nothing if the model has no truecaser.
export function truecaserOf(modelBytes) {
  const packed = JSON.parse(metadataOf(modelBytes).get("neurotag")).truecaser;
  if (!packed) return (tokens) => tokens;
  const parts = JSON.parse(packed);
  const [habits, spellings, weights] = ["habits", "spellings", "weights"].map(
    (name) => new Map(Object.entries(parts[name])),
  );
  return (tokens) => {
    if (!lacksCase(tokens)) return tokens;
    const words = tokens.map((token) => token.toLowerCase().normalize("NFC"));
    const restored = words.map((word, i) => {
      let score = 0;
      for (let offset = -REACH; offset <= REACH; offset++) {
        const neighbour = words[i + offset] ?? "";
        for (const feature of featuresOf(neighbour, habits.get(neighbour) ?? "unseen")) {
          score += weights.get(feature)?.[offset + REACH] ?? 0;
        }
      }
      return score > LEAST_SCORE ? (spellings.get(word) ?? withCapital(word)) : word;
    });
    return [withCapital(restored[0]), ...restored.slice(1)];
  };
}

"""The server on loopback, with the default model of EWT exported. Linux only: it reads /proc.

Run it alone. Each request is one sentence of the test set, and each reply is checked against it.
"""

import asyncio
import json
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from contenders import NEUROTAG, exported, trained
from corpora import header, row, sentences_of

import neurotag

ROUNDS = ((1, 5_000), (32, 5_000), (32, 45_000), (32, 45_000))  # clients and requests
PATIENCE = 600  # seconds for a round

Case = tuple[list[str], list[str]]


async def client(port: int, cases: Iterator[Case], latencies: list[float]) -> None:
    """Send requests over one connection. HTTP is written out, so that the client costs little."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for tokens, tags in cases:
        body, begin = json.dumps({"tokens": [tokens]}).encode(), time.perf_counter()
        writer.write(
            b"POST /tag HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body) + body
        )
        head = await reader.readuntil(b"\r\n\r\n")
        reply = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        latencies.append(time.perf_counter() - begin)
        [record] = json.loads(reply)
        if (record["tokens"], record["tags"]) != (tokens, tags):
            raise SystemExit(f"A wrong reply for {tokens}: {record}")
    writer.close()


async def one_round(port: int, clients: int, cases: Iterator[Case]) -> list[float]:
    latencies: list[float] = []
    every = asyncio.gather(*(client(port, cases, latencies) for _ in range(clients)))
    await asyncio.wait_for(every, PATIENCE)
    return latencies


def resident_megabytes(process: int) -> int:
    return int(Path(f"/proc/{process}/status").read_text().split("VmRSS:")[1].split()[0]) // 1024


if __name__ == "__main__":
    model, test = exported(trained("data=ud_en_ewt")[0]), sentences_of("ud_en_ewt", "test")
    expected = [(p.tokens, p.tags) for p in neurotag.load(model).predict(test)]
    command = [*NEUROTAG, "serve", f"checkpoint={model}", "port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = int(server.stderr.readline().rpartition(":")[2])
            header(
                "Clients", "Requests", "A second", "Median, ms", "99th percentile, ms", "MB after"
            )
            for clients, count in ROUNDS:
                cases = (expected[i % len(expected)] for i in range(count))
                begin = time.perf_counter()
                latencies = asyncio.run(one_round(port, clients, cases))
                rate = len(latencies) / (time.perf_counter() - begin)
                times = (f"{1e3 * t:.1f}" for t in np.percentile(latencies, [50, 99]))
                row(
                    clients,
                    f"{len(latencies):,}",
                    f"{rate:,.0f}",
                    *times,
                    resident_megabytes(server.pid),
                )
        finally:
            server.terminate()

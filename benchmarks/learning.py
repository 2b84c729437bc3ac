"""A convolutional network on Fashion-MNIST: beside ByzFL, and over real sockets through a kill.

    python benchmarks/learning.py [NAME ...]

It needs PyTorch, `pip install byzfl`, and Debian's dataset-fashion-mnist. `sockets` needs 40 GB of disk.
The set-up is that of ByzFL's README.
"""

import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import byzfl
import networkx as nx
import numpy as np
import psutil
import tomli_w
import torch
from torch.utils.data import DataLoader, TensorDataset

import netopt
from netopt.formats.arrays import read_idx

DATA = Path("/usr/share/datasets/fashion-mnist")
HONEST, ROUNDS, BATCH, MOMENTUM, STEP, DECAY, CLIP, STRENGTH = 3, 1000, 25, 0.9, 0.1, 1e-4, 2.0, 3.0
ALGORITHM = {
    "name": "nnm-trimmed-mean",
    "f": 1,
    "momentum": MOMENTUM,
    "step": {"a": STEP, "p": 0},
    "options": {"clip": CLIP},
}
LIAR = {"agent": HONEST, "attack": "inner-product", "epsilon": STRENGTH, "on": "gradient"}


def dataset(part: str) -> TensorDataset:
    images = read_idx(DATA / f"{part}-images-idx3-ubyte.gz")[:, None] / np.float32(255)
    labels = torch.tensor(read_idx(DATA / f"{part}-labels-idx1-ubyte.gz"), dtype=torch.int64)
    examples = TensorDataset(torch.tensor((images - 0.286) / 0.353), labels)
    examples.targets = labels  # ByzFL deals the rows by these.
    return examples


def their_run(sites: list[DataLoader], test: TensorDataset) -> tuple[float, float]:
    """The server's accuracy, and the seconds that its rounds took."""
    common = {"model_name": "cnn_mnist", "device": "cpu"}
    client = {"loss_name": "NLLLoss", "LabelFlipping": False, "momentum": MOMENTUM, "nb_labels": 10}
    clients = [
        byzfl.Client({**common, **client, "training_dataloader": site, "store_per_client_metrics": False})
        for site in sites
    ]
    optimiser = {"optimizer_name": "SGD", "learning_rate": STEP, "weight_decay": DECAY}
    rule = {
        "aggregator_info": {"name": "TrMean", "parameters": {"f": 1}},
        "pre_agg_list": [
            {"name": "Clipping", "parameters": {"c": CLIP}},
            {"name": "NNM", "parameters": {"f": 1}},
        ],
    }
    schedule = {"milestones": [ROUNDS], "learning_rate_decay": 0.25}
    server = byzfl.Server({**common, **optimiser, **rule, **schedule, "test_loader": DataLoader(test, 500)})
    liar = byzfl.ByzantineClient(
        {"name": "InnerProductManipulation", "f": 1, "parameters": {"tau": STRENGTH}}
    )
    began = time.perf_counter()
    for _ in range(ROUNDS):
        parameters = server.get_dict_parameters()
        for honest in clients:
            honest.set_model_state(parameters)
            honest.compute_gradients()
        gradients = [honest.get_flat_gradients_with_momentum() for honest in clients]
        server.update_model_with_gradients(gradients + liar.apply_attack(gradients))
    seconds = time.perf_counter() - began
    return server.compute_test_accuracy(), seconds


def our_run(sites: list[DataLoader], test: TensorDataset, seed: int) -> tuple[float, float]:
    result = netopt.run(
        nx.complete_graph(HONEST + 1),
        dict(enumerate(sites)),
        model=byzfl.cnn_mnist,
        loss="nll",
        test=test,
        faults=[LIAR],
        rounds=ROUNDS,
        seed=seed,
        runtime="sim",
        set={"algorithm": ALGORITHM, "cost.batch": BATCH, "cost.l2": DECAY},
    )
    return result.metrics["accuracy"], result.seconds


def beside_byzfl(seeds: int = 2) -> None:
    train, test, runs = dataset("train"), dataset("t10k"), []
    for seed in range(seeds):
        np.random.seed(seed)
        torch.manual_seed(seed)
        split = {"data_distribution_name": "dirichlet_niid", "distribution_parameter": 0.5}
        dealer = {"nb_honest": HONEST, "data_loader": DataLoader(train), "batch_size": BATCH}
        sites = byzfl.DataDistributor(split | dealer).split_data()
        runs.append((*our_run(sites, test, seed), *their_run(sites, test)))
        print(
            "seed {}: netopt {:.1%} in {:.1f} s, ByzFL {:.1%} in {:.1f} s".format(seed, *runs[-1]), flush=True
        )
    ours, our_time, theirs, their_time = map(statistics.mean, zip(*runs, strict=True))
    print(f"accuracy {ours:.1%} against {theirs:.1%} (target: within 2 points)")
    print(f"{our_time / their_time:.2f}× the time a round (target: at most 1.5×)")


def _provision(folder: Path, rounds: int) -> None:
    for part in ("train", "t10k"):
        images, labels = dataset(part).tensors
        np.savez(folder / f"{part}.npz", x=images[:12_000].numpy(), y=labels[:12_000].numpy())
    data = {"file": "train.npz", "test": "t10k.npz", "split": "dirichlet", "alpha": 0.5}
    scenario: dict[str, Any] = {
        "rounds": rounds,
        "graph": {"family": "complete", "n": HONEST + 1},
        "algorithm": ALGORITHM,
        "cost": {"model": "byzfl:cnn_mnist", "loss": "nll", "batch": BATCH, "l2": DECAY, "data": data},
    }
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(HONEST + 1)]
        hosts = {str(k): f"127.0.0.1:{server.getsockname()[1]}" for k, server in enumerate(servers)}
    (folder / "hosts.toml").write_text(tomli_w.dumps(hosts))
    (folder / "cnn.toml").write_text(tomli_w.dumps(scenario))
    command = [sys.executable, "-m", "netopt", "provision", "cnn.toml", "--hosts=hosts.toml", "--out=site"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


# Each agent prints its rounds, which `--follow` would do with all 431,080 numbers.
_AGENT = """
import asyncio, sys, netopt
async def main(name):
    kept = {"state": f"state-{name}", "out": f"parts/{name}"}
    async for round, _ in netopt.agent(f"site/{name}/scenario.toml", name, **kept):
        print(round, flush=True)
asyncio.run(main(sys.argv[1]))
"""


def through_a_kill(rounds: int = 400) -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        _provision(folder := Path(name), rounds)

        def start(agent: int) -> subprocess.Popen[bytes]:
            output = subprocess.DEVNULL if agent else subprocess.PIPE
            process = subprocess.Popen([sys.executable, "-c", _AGENT, str(agent)], cwd=folder, stdout=output)
            stack.callback(process.kill)
            return process

        agents, resident = [start(agent) for agent in range(HONEST + 1)], []
        assert agents[0].stdout is not None
        for round in map(int, agents[0].stdout):
            if round == rounds // 4:
                agents[3].kill()
                agents[3].wait()
                agents[3] = start(3)
            if round < rounds:
                resident.append(psutil.Process(agents[0].pid).memory_info().rss / 2**20)
        print("exit statuses:", [agent.wait() for agent in agents])
        print("agent 0's peak MiB in each fifth:", [int(part.max()) for part in np.array_split(resident, 5)])
        command = [sys.executable, "-m", "netopt", "collect", "cnn.toml", "parts", "--json"]
        verdict = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE).stdout)
        print(verdict["verdict"], verdict["summary"], "Faulty:", verdict["faulty"], *verdict["warnings"])


BENCHMARKS = {"byzfl": beside_byzfl, "sockets": through_a_kill}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()

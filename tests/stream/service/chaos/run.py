"""Faults of workers, brokers and the network, dealt at random to two services that share three brokers."""

import random
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.stream.service.chaos import workers
from tests.stream.service.chaos.service import OPTIONS, Service
from tests.support import eventually

# Out of a thousand. A fault of the cluster stops both services for many seconds, so those are few.
WORKER_FAULTS = dict(zip(workers.FAULTS, (330, 140, 170, 120, 105, 105), strict=True))
CLUSTER_FAULTS = {"broker killed": 12, "broker frozen": 8, "network cut": 7, "total outage": 3}
SEVERAL = "several at once"


class Outcome(NamedTuple):
    dealt: Counter
    pauses: dict  # by fault, the longest time in seconds between two forecasts of a symbol
    done: Counter
    found: Counter  # every number should be 0


def plan(count, draw):
    """Each kind at least once. Gives stretches of workers' faults, each followed by one of the cluster."""
    of_cluster = [name for name, share in CLUSTER_FAULTS.items() for _ in range(max(share * count // 1000, 1))]
    more = max(count - len(of_cluster) - len(WORKER_FAULTS), 0)
    of_workers = [*WORKER_FAULTS, *draw.choices(list(WORKER_FAULTS), WORKER_FAULTS.values(), k=more)]
    draw.shuffle(of_cluster)
    draw.shuffle(of_workers)
    return [(of_workers[place :: len(of_cluster)], fault) for place, fault in enumerate(of_cluster)]


class Chaos:
    def __init__(self, cluster, services, admin, draw, log):
        self._cluster, self._services, self._admin, self._draw, self._log = cluster, services, admin, draw, log
        self.dealt, self.pauses = [], defaultdict(float)

    def each(self, work):
        with ThreadPoolExecutor() as threads:
            return list(threads.map(work, self._services))

    def note(self, text):
        print(f"{time.strftime('%T')}.{time.time() % 1 * 1000:03.0f} {text}", file=self._log, flush=True)

    def strike_workers(self, service, waiting):
        """Rounds of up to four faults, so that the later ones fall on a group that is recovering."""
        draw = random.Random(self._draw.random())
        while True:
            faults = []
            with suppress(IndexError):
                for _ in range(min(draw.choice([1, 2, 3, 4, 4, 4]), (len(waiting) + 1) // 2)):
                    faults.append(waiting.pop())
            if not faults:
                return
            dealt = self._round(service, faults, draw)
            waiting += [fault for fault, outcome in zip(faults, dealt, strict=True) if not outcome]
            service.resumed()
            self._record([each for each in dealt if each], [service])

    def _round(self, service, faults, draw):
        with service.feed.stepped:  # so that the first is likely to fall inside a transaction
            service.feed.stepped.wait(5)
        with ThreadPoolExecutor(len(faults)) as threads:
            tasks = []
            for fault in faults:
                time.sleep(draw.uniform(0, 0.7 if tasks else 0.15))
                tasks.append(threads.submit(service.workers.strike, fault, draw, self.note))
            return [each.result() for each in tasks]

    def strike_cluster(self, fault):
        cluster, draw = self._cluster, self._draw
        self.healed()
        node, seconds = draw.choice(cluster.nodes), draw.uniform(2, 8)
        self.note(f"{fault}: {node.folder.name}" if "broker" in fault else fault)
        if fault == "broker killed":
            node.stop()
        elif fault == "broker frozen":
            node.freeze()
            time.sleep(seconds)
            node.thaw()
        elif fault == "network cut":
            with cluster.relay.cut(reset=draw.random() < 0.3):
                time.sleep(seconds)
        else:
            cluster.stop()
            cluster.start()
        self.each(Service.resumed)  # a broker that was killed is still away
        self._record([fault], self._services)
        node.launch()  # it catches up while workers are struck

    def _record(self, faults, services):
        self.dealt += faults
        name = faults[0] if len(faults) == 1 else SEVERAL
        for service in services:
            self.note(f"{service.kind} resumed, after {service.watch.pause:.1f} s")
            self.pauses[name], service.watch.pause = max(self.pauses[name], service.watch.pause), 0.0

    def partitions(self):
        """Of these services' topics, by topic. None if Kafka does not answer."""
        with suppress(KafkaException):
            topics, names = self._admin.list_topics(timeout=5).topics, [each.topics.bars for each in self._services]
            return {name: each.partitions for name, each in topics.items() if any(own in name for own in names)}

    def healed(self):
        """Wait until every replica is in step, since Kafka promises nothing through the loss of two of three."""

        def in_step():
            time.sleep(0.1)
            found = self.partitions()
            return found and all(len(p.isrs) == len(p.replicas) for each in found.values() for p in each.values())

        self._cluster.start()
        eventually(in_step, 240)


def compacted(cluster):
    """By topic, how many offsets the brokers' own records say that they have compacted."""
    reached, totals = Counter(), Counter()
    for node in cluster.nodes:
        for line in (node.folder / "data" / "cleaner-offset-checkpoint").read_text().splitlines()[2:]:
            topic, partition, offset = line.split()
            reached[topic, partition] = max(reached[topic, partition], int(offset))
    for (topic, _), offset in reached.items():
        totals[topic] += offset
    return totals


def chaos(cluster, folder, fit, count, seed, tell=lambda _: None):
    """Workers' logs, and `faults.log` with the time of each fault, are written to `folder`."""
    draw, admin = random.Random(seed), AdminClient({"bootstrap.servers": cluster.direct, "log_level": 0})
    with ExitStack() as stack:
        services = [stack.enter_context(closing(Service(kind, cluster, folder, fit, seed))) for kind in OPTIONS]
        run = Chaos(cluster, services, admin, draw, stack.enter_context((folder / "faults.log").open("w")))
        for service in services:
            service.start(admin)
        run.each(Service.start_feed)
        run.each(Service.resumed)
        began = time.monotonic()
        for waiting, fault in plan(count, draw):
            run.each(lambda service, waiting=waiting: run.strike_workers(service, waiting))
            run.strike_cluster(fault)
            tell(f"{len(run.dealt):,} of {count:,} faults in {time.monotonic() - began:.0f} s; the last: {fault}")
        run.each(Service.finish)
        run.healed()
    done, found, cleaned = Counter(), Counter(), compacted(cluster)
    for service in services:
        own = service.audit()
        done.update(own[0])
        found.update(own[1])
        done["offsets of state compacted"] += sum(cleaned[name] for name in service.compacted)
        found["state topics never compacted"] += sum(not cleaned[name] for name in service.compacted)
        if any(own[1].values()):
            tell(f"In the {service.kind} service: { ({name: n for name, n in own[1].items() if n}) }")
    replicas = [len(each[0].replicas) for each in eventually(run.partitions).values()]
    found["topics without three replicas"] = sum(each != 3 for each in replicas)
    return Outcome(Counter(run.dealt), dict(run.pauses), done, found)

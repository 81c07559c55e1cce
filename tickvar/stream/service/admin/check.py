"""Whether a cluster is fit for a service, before its first start or after."""

from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Literal, NamedTuple

from tickvar.errors import InputError
from tickvar.stream.kafka.interface import Admin, Description, ForbiddenError, Library, Partition, RetriableKafkaError
from tickvar.stream.kafka.ownership import other_writer, taken
from tickvar.stream.kafka.safety import unsafe_topics
from tickvar.stream.kafka.topics import SAFE_REPLICAS, TopicOptions, Topics, layout, too_many_replicas
from tickvar.stream.service.admin.needs import Desk, Need, needs

IMPOSSIBLE = 9999, {"cleanup.policy": "none"}  # replicas and settings that no cluster accepts
NO_COORDINATOR = "Check that as many brokers are up as their {}.replication.factor asks for."


class Result(NamedTuple):
    status: Literal["ok", "warning", "fault"]  # with a warning the service is safe, but does without something
    subject: str
    check: str
    text: str


def check(clients: Library, topics: Topics, options: TopicOptions, desk: Desk | None, shares: bool) -> list[Result]:
    with closing(clients.admin()) as admin:
        return list(_Check(clients, admin, topics, options, desk).results(shares))


class _Check:
    def __init__(
        self, clients: Library, admin: Admin, topics: Topics, options: TopicOptions, desk: Desk | None
    ) -> None:
        self.clients, self.admin, self.topics, self.options, self.desk = clients, admin, topics, options, desk
        self.brokers, bars = admin.brokers(), admin.describe([topics.bars]).get(topics.bars)
        self.needs = needs(topics, bars.partitions if bars else options.partitions, desk)
        self.found = admin.describe([each.topic for each in self.needs])
        usual = min(SAFE_REPLICAS, self.brokers)
        self.replicas = options.replication_factor or (bars.replicas if bars else usual)  # of topics to be created
        self.safe_replicas = max(usual, bars.replicas if bars else 1)

    def results(self, shares: bool) -> Iterator[Result]:
        topics, desk = self.topics, self.desk
        yield Result("ok", "cluster", "brokers", f"{self.brokers} broker{' is' if self.brokers == 1 else 's are'} up.")
        findings = unsafe_topics(self.admin, topics, desk.roles if desk else {})
        for need in self.needs:
            unsafe = [Result("fault", *each) for each in findings if each.topic == need.topic]
            yield from self._topic(need, unsafe)
        yield from (Result("fault", *each) for each in findings if each.topic not in self.found)
        if self.replicas < self.safe_replicas and self.options.create and len(self.found) < len(self.needs):
            cure = f"Give --replication-factor {self.safe_replicas}."
            text = f"Missing topics would be created with a replication factor of only {self.replicas}. {cure}"
            yield Result("fault", "cluster", "replicas", text)
        for name in [topics.forecasts, *(desk.outputs if desk else ())]:
            yield from self._writers(name, shares)
        for group in [topics.group, *([desk.group] if desk else ())]:
            yield from self._group(group)
        yield self._transactions()

    def _topic(self, need: Need, unsafe: list[Result]) -> Iterator[Result]:
        name, found = need.topic, self.found.get(need.topic)
        obstacles = dict(self._unfit(need, found) if found else self._not_creatable(need))
        for fault, text in obstacles.items():
            effect = f" Until then, {need.if_unusable}." if need.if_unusable else ""
            yield Result("warning" if effect else "fault", name, fault, text + effect)
        yield from unsafe
        if not (obstacles or unsafe):
            yield Result("ok", name, "topic", self._told(need, found))
        for operation in _lacking(found, *need.optional) if found else ():
            yield Result("warning", name, "optional", f"Without {operation} on {name}, {need.optional[operation]}.")
        if name == self.topics.routed:
            yield Result(
                "warning" if obstacles else "ok", name, "routing", f"Routing is {'off' if obstacles else 'on'}."
            )

    def _told(self, need: Need, found: Description | None) -> str:
        if not found:
            made = f"{layout(need.partitions, need.configs)}, and a replication factor of {self.replicas}"
            return f"It will be created with {made}. Check its permissions again then."
        growth = f" It will grow to {need.partitions}." if need.grows and found.partitions < need.partitions else ""
        return f"It has {layout(found.partitions, {})} and a replication factor of {found.replicas}.{growth}"

    def _unfit(self, need: Need, found: Description) -> Iterator[tuple[str, str]]:
        if lacking := _lacking(found, *need.required):
            yield "permission", f"This user lacks {' and '.join(lacking)} on {need.topic}. Grant that."
        if need.grows and found.partitions < need.partitions and (not self.options.create or _lacking(found, "Alter")):
            yield "partitions", f"The topic {need.topic} has fewer partitions than the bars. Give it {need.partitions}."

    def _not_creatable(self, need: Need) -> Iterator[tuple[str, str]]:
        missing = f"There is no topic {need.topic} that this user may see"
        grant = f"grant {' and '.join(need.required)} on it"
        cure = f"Create it with {layout(need.partitions, need.configs)}, and {grant}."
        if not self.options.create:
            yield "missing", f"{missing}. {cure}"
            return
        # Kafka looks at the permission first, and then refuses the request, so nothing is made.
        try:
            if not self.admin.create(need.topic, 1, *IMPOSSIBLE):
                yield "permission", f"The topic {need.topic} is hidden from this user, so {grant}."
        except ForbiddenError:
            yield "missing", f"{missing}, and the user lacks Create. {cure}"
        except InputError:
            if (self.options.replication_factor or 0) > self.brokers:
                yield "replicas", too_many_replicas(need.topic, self.replicas, self.brokers)

    def _writers(self, name: str, shares: bool) -> Iterator[Result]:
        with suppress(ForbiddenError):  # which the topic's own result has said
            if other := other_writer(self.clients, self.topics.group, name):
                text = f"It is shared with the group {other!r}." if shares else taken(name, other)
                yield Result("ok" if shares else "fault", name, "shared", text)

    def _group(self, group: str) -> Iterator[Result]:
        """Only joining would prove Read, and that would disturb the workers. It implies Describe, which is tried."""
        subject, topic = f"group {group}", next(iter(self.found), None)
        if topic is None:
            yield Result("warning", subject, "permission", "It cannot be checked until a topic exists.")
            return
        try:
            with closing(self.clients.admin()) as admin:
                admin.committed(group, [Partition(topic, 0)])
            yield Result("ok", subject, "permission", "This user may see it.")
        except ForbiddenError:
            yield Result("fault", subject, "permission", f"This user lacks Read on the group {group}. Grant that.")
        except RetriableKafkaError as error:
            yield Result("fault", subject, "coordinator", f"{error} {NO_COORDINATOR.format('offsets.topic')}")

    def _transactions(self) -> Result:
        """With an id that no worker takes, so that none is fenced."""
        prefix = f"{self.topics.group}-"
        subject = f"transactional ids {prefix}*"
        try:
            self.clients.producer(f"{prefix}check").close()
        except ForbiddenError:
            text = f"This user lacks Write on the transactional ids that start with {prefix}. Grant that."
            return Result("fault", subject, "permission", text)
        except InputError as error:
            return Result("fault", subject, "transactions", str(error))
        except RetriableKafkaError as error:
            return Result("fault", subject, "coordinator", f"{error} {NO_COORDINATOR.format('transaction.state.log')}")
        return Result("ok", subject, "permission", "This user may use them.")


def _lacking(found: Description, *operations: str) -> list[str]:
    """None, if the brokers do not say."""
    granted = {each.replace("_", "") for each in found.operations or ()}
    return [each for each in operations if granted and each.upper() not in granted]

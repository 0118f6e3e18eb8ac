"""The published schemas, vectors and page say what the code does."""

import json
import re
from operator import itemgetter
from pathlib import Path

import msgspec
import numpy as np
import pytest
from jsonschema import Draft202012Validator

import tailrace as tr
from tailrace.samples import summary
from tailrace.samples.batch import Batch
from tailraced.experiment.checks import MAX_BLOCK
from tailraced.experiment.definition import Experiment
from tailraced.ingest import ordering_for
from tailraced.protocol import messages
from tailraced.protocol.decision import decision_of, goal_keys
from tailraced.protocol.snapshot import ExperimentSnapshot

DOCS = Path(__file__).parents[3] / "docs"
VECTORS = json.loads((DOCS / "protocol/vectors.json").read_bytes())
SCHEMAS = {
    path.name.split(".")[0]: json.loads(path.read_bytes())
    for path in DOCS.glob("protocol/*.schema.json")
}
# No schema can tell these.
NEEDS_THE_RACE = {"wrong_count", "unknown_arm", "too_far_ahead"}


def each(section):
    return pytest.mark.parametrize("vector", VECTORS[section], ids=lambda one: one.get("name"))


def conforms(record, *names):
    try:
        message = msgspec.json.decode(record)
    except msgspec.DecodeError:
        return False
    return any(Draft202012Validator(SCHEMAS[name]).is_valid(message) for name in names)


@pytest.mark.parametrize(
    ("schemas", "struct"),
    [
        ([SCHEMAS["command"]], messages.Command),
        ([SCHEMAS["stop"]], messages.Stop),
        ([SCHEMAS["answer"], SCHEMAS["observation"]], messages.Answer),
        ([SCHEMAS["dead-letter"]], messages.DeadLetter),
    ],
)
def test_schemas_have_the_fields_of_the_code(schemas, struct):
    fields = msgspec.structs.fields(struct)
    for schema in schemas:
        Draft202012Validator.check_schema(schema)
    assert {key for one in schemas for key in one["properties"]} == {one.name for one in fields}
    required = set.intersection(*(set(one["required"]) for one in schemas))
    assert required == {field.name for field in fields if field.required}


def test_schemas_have_the_choices_and_limits_of_the_code():
    assert SCHEMAS["dead-letter"]["properties"]["reason"]["enum"] == list(messages.Reason)
    assert SCHEMAS["decision"]["properties"]["state"]["enum"] == [s for s in tr.State if s.ended]
    assert SCHEMAS["command"]["properties"]["count"]["maximum"] == MAX_BLOCK


@pytest.mark.parametrize("vector", VECTORS["worker"] + VECTORS["pooled"], ids=itemgetter("name"))
def test_the_worker_passes_its_vectors(vector):
    record = vector["record"].encode()
    assert conforms(record, "command", "stop") == ("skip" not in vector)
    if "skip" in vector:
        with pytest.raises(messages.Unusable):
            messages.decode_command(record)
        return
    message = messages.decode_command(record)
    assert conforms(messages.encode(message), "stop" if "drop" in vector else "command")
    if "drop" in vector:
        assert (type(message), message.run) == (messages.Stop, vector["drop"])
        return
    assert {key: getattr(message, key) for key in vector["call"]} == vector["call"]
    assert (message.reply_topic, message.reply_partition) == (vector["topic"], vector["partition"])
    outcome = vector["outcome"]
    if message.pooled and not isinstance(outcome, str):
        outcome = Batch(np.array([summary.summarise(run) for run in outcome]))
    answer = messages.encode(messages.answer_to(message, outcome))
    worker = f"tailrace {tr.__version__} numpy {np.__version__}"
    assert json.loads(answer) == vector["answer"] | {"worker": worker}
    assert conforms(answer, "answer")


@each("samples")
def test_the_daemon_passes_its_vectors(vector):
    experiment = msgspec.convert(VECTORS["experiment"] | {"mode": vector["mode"]}, Experiment)
    record, rejected = vector["record"].encode(), None
    try:
        ordering_for(experiment).accept(messages.decode_answer(record), None)
    except messages.Unusable as refusal:
        rejected = refusal.reason
    assert rejected == vector["rejected"]
    schema = "answer" if vector["mode"] == "drive" else "observation"
    assert conforms(record, schema) == (rejected is None or rejected in NEEDS_THE_RACE)


@each("seeds")
def test_seeds_follow_their_vectors(vector):
    assert (
        messages.block_seed(vector["seed"], vector["arm"], vector["block"]) == vector["block_seed"]
    )
    assert messages.shared_seed(vector["seed"], vector["block"]) == vector["shared_seed"]


@pytest.mark.parametrize("budget", [2, 1000])
def test_a_decision_conforms_with_or_without_a_winner(budget):
    terms = msgspec.convert(
        VECTORS["experiment"] | {"block": 1, "max_samples": budget}, Experiment
    ).terms()
    race = tr.Race.from_terms(terms, warn=False)
    for loss, arm in enumerate(terms.arms):
        race.tell(arm, 0, [loss] * budget)
    assert (race.result.winner is None) == (budget == 2)
    decision = decision_of(ExperimentSnapshot("checkout-queue", "9f2c01d4", terms, race.result))
    assert conforms(messages.encode(decision), "decision")
    described = SCHEMAS["decision"]["properties"]
    of_other_goals = {"question", *goal_keys(terms)}
    optional = {"abridged", "pooled", "batch", "notes", "weighted_by", "relative_weights"}
    assert {*decision, *of_other_goals, *optional} == described.keys()
    findings = {"passed", "difference", "ratio", "precise"}
    for arm in decision["arms"].values():
        assert {*arm, *findings} == described["arms"]["additionalProperties"]["properties"].keys()


def test_a_dead_letter_conforms():
    place = {"topic": "tailrace.samples", "partition": 0, "offset": 5}
    letter = messages.DeadLetter(
        v=1, reason=messages.Reason.NOT_JSON, detail="", record=b"\xff", **place
    )
    assert conforms(messages.encode(letter), "dead-letter")


def test_the_page_shows_valid_messages_and_every_reason():
    page = (DOCS / "protocol.md").read_text(encoding="utf-8")
    shown = re.findall(r"```json\n(.*?)```", page, flags=re.DOTALL)
    assert {name for name in SCHEMAS for one in shown if conforms(one, name)} >= SCHEMAS.keys() - {
        "dead-letter"
    }
    assert all(conforms(one, *SCHEMAS) for one in shown)
    assert all(f"`{reason}`" in page for reason in messages.Reason)

"""Confluent's own serializers. Arguments: the registry's URL, then `write TOPIC`, `protobuf TOPIC` or `read TOPIC BASE64...`."""
import base64
import datetime
import decimal
import json
import sys

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

url, action, topic, *records = sys.argv[1:]
client = SchemaRegistryClient({"url": url})
context = SerializationContext(topic, MessageField.VALUE)
CONF = {"subject.name.strategy.type": "TOPIC"}


def record(name, **fields):
    return json.dumps({"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]})


def write():
    at = datetime.datetime(2024, 1, 1, 0, 0, 1, 250000, datetime.timezone.utc)
    client.register_schema("place", Schema(record("Place", city="string"), "AVRO"))
    old = record("Order", id="long", at={"type": "long", "logicalType": "timestamp-millis"})
    new = record(
        "Order",
        id=["int", "long", "string"],
        at=["null", {"type": "long", "logicalType": "timestamp-micros"}],
        price=["null", {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}],
        place=["null", "Place"],
        tags={"type": "array", "items": "boolean"},
        day={"type": "int", "logicalType": "date"},
    )
    as_json = json.dumps({"title": "Order", "type": "object", "properties": {"id": {"type": "string"}}})
    referring = Schema(new, "AVRO", [SchemaReference("Place", "place", 1)])
    event = {"id": 2, "at": at, "price": decimal.Decimal("-0.05"), "place": {"city": "Évry"}, "tags": [True], "day": at.date()}
    written = [
        AvroSerializer(client, old, conf=CONF)({"id": 2**63 - 1, "at": at}, context),
        AvroSerializer(client, referring, conf=CONF)(event, context),
        JSONSerializer(as_json, client, conf=CONF)({"id": "3", "at": at.isoformat()}, context),
    ]
    return [base64.b64encode(value).decode() for value in written]


# This is what protoc makes of the .proto file in the test.
SHOP = """
name: "shop.proto" package: "shop" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
message_type { name: "Place" field { name: "city" number: 1 type: TYPE_STRING } }
message_type { name: "Events" nested_type {
  name: "Order"
  field { name: "id" number: 1 type: TYPE_INT64 }
  field { name: "at" number: 2 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "price" number: 3 type: TYPE_FLOAT }
  field { name: "place" number: 4 type: TYPE_MESSAGE type_name: ".shop.Place" }
} }
"""


def protobuf():
    pool = descriptor_pool.Default()
    pool.Add(text_format.Parse(SHOP, descriptor_pb2.FileDescriptorProto()))
    order = message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Events.Order"))
    at = timestamp_pb2.Timestamp(seconds=1704067201, nanos=250_000_000)
    serialize = ProtobufSerializer(order, client, CONF)
    orders = [order(id=2**63 - 1, at=at, price=0.1, place={"city": "Évry"}), order(at=at)]
    return [base64.b64encode(serialize(one, context)).decode() for one in orders]


def read():
    def decode(value):
        is_json = client.get_schema(int.from_bytes(value[1:5], "big")).schema_type == "JSON"
        return (JSONDeserializer(None, schema_registry_client=client, conf=CONF) if is_json else AvroDeserializer(client, conf=CONF))(value, context)

    return [decode(base64.b64decode(text)) for text in records]


print(json.dumps({"write": write, "protobuf": protobuf, "read": read}[action]()))

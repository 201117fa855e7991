//! The OpenRPC document, which describes the methods by the types that they are served with.

use bftlog_client::rpc::{Method, Streaming};
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Map, Value, json};

use super::access::Access;

/// A document that methods are added to.
pub(super) struct Document {
    /// Describes types as they are read, where a field with a default is optional.
    params: SchemaGenerator,
    /// Describes types as they are written, where such a field is always there.
    results: SchemaGenerator,
    methods: Vec<Value>,
}

impl Document {
    pub(super) fn new() -> Self {
        let settings =
            SchemaSettings::draft07().with(|it| it.definitions_path = "/components/schemas".into());
        let params = settings.clone().for_deserialize().into_generator();
        Self { params, results: settings.for_serialize().into_generator(), methods: Vec::new() }
    }

    /// Adds a method with a plain result.
    pub(super) fn single<M>(&mut self, access: Access)
    where
        M: Method<Output: JsonSchema> + JsonSchema,
    {
        let method = self.method::<M>(access);
        self.methods.push(method);
    }

    /// Adds a method whose result is a page of items.
    pub(super) fn list<M>(&mut self, access: Access)
    where
        M: Streaming<Output: JsonSchema, Item: JsonSchema> + JsonSchema,
    {
        let mut method = self.method::<M>(access);
        let paging = [
            ("page_size", "The most items to send.", json!({ "type": "integer", "minimum": 1 })),
            ("after", "The `next` of the page before.", json!({ "type": "string" })),
        ];
        let params = method["params"].as_array_mut().expect("it was just made");
        params.extend(paging.map(|(name, description, schema)| {
            json!({ "name": name, "description": description, "required": false, "schema": schema })
        }));
        let end = method["result"]["schema"].take();
        method["result"]["schema"] = json!({
            "type": "object",
            "description": "A page. Only the last has no `next`, and has the method's own result.",
            "properties": {
                "items": { "type": "array", "items": self.results.subschema_for::<M::Item>() },
                "next": { "type": "string" },
            },
            "required": ["items"],
            "anyOf": [{ "required": ["next"] }, end],
        });
        self.methods.push(method);
    }

    fn method<M: Method<Output: JsonSchema> + JsonSchema>(&mut self, access: Access) -> Value {
        let schema = M::json_schema(&mut self.params).to_value();
        let required = schema["required"].as_array().cloned().unwrap_or_default();
        let mut params: Vec<_> = (schema["properties"].as_object().into_iter().flatten())
            .map(|(name, schema)| {
                let required = required.iter().any(|it| it == name);
                let description = schema["description"].as_str().unwrap_or_default();
                json!({ "name": name, "description": description, "required": required, "schema": schema })
            })
            .collect();
        // OpenRPC wants the required ones first.
        params.sort_by_key(|param| param["required"] == false);
        json!({
            "name": M::NAME,
            "description": schema["description"],
            "x-access": access.word(),
            "paramStructure": "by-name",
            "params": params,
            "result": { "name": "result", "schema": self.results.subschema_for::<M::Output>() },
        })
    }

    pub(super) fn finish(mut self) -> Value {
        // A type that is both read and written is described as it is read, which allows more.
        let mut schemas: Map<_, _> = self.results.take_definitions(true);
        schemas.extend(self.params.take_definitions(true));
        let mut document = json!({
            "openrpc": "1.3.2",
            "info": { "title": "bftlog", "version": env!("CARGO_PKG_VERSION") },
            "methods": self.methods,
            "components": { "schemas": schemas },
        });
        unlink(&mut document);
        document
    }
}

/// Descriptions are Rust's doc comments, whose links between items would lead nowhere here.
fn unlink(value: &mut Value) {
    match value {
        Value::String(text) => *text = text.replace("[`", "`").replace("`]", "`"),
        Value::Array(items) => items.iter_mut().for_each(unlink),
        Value::Object(members) => members.values_mut().for_each(unlink),
        _ => {}
    }
}

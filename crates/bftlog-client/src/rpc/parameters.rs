//! A request's parameters, as a node reads them.

use std::{fmt, slice};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, DeserializeSeed, MapAccess, value},
};
use serde_json::value::RawValue;

/// The parameters of a request by name, with their values still JSON. Those that are null are left
/// out, since many libraries send null for what their caller did not give.
#[derive(Debug, Default)]
pub struct Parameters<'a>(Vec<(String, &'a RawValue)>);

/// The two parameters that any method takes, by which a client asks for a list in the result.
#[derive(Debug, Default)]
pub struct Paging {
    /// The most items that the client wants.
    pub page_size: Option<u64>,
    /// The `next` of the page before.
    pub after: Option<String>,
}

impl<'a> Parameters<'a> {
    /// Reads the `params` of a request. An array will do if it is empty or holds just the object.
    pub(super) fn read(json: &'a RawValue) -> Result<Self, String> {
        let object = match serde_json::from_str::<Vec<&RawValue>>(json.get()).as_deref() {
            Ok([]) => return Ok(Self::default()),
            Ok([only]) => only,
            _ => json,
        };
        serde_json::from_str(object.get()).map_err(|_| "give them by name, in an object".into())
    }

    /// Takes out the parameters for paging, if there are any.
    pub(super) fn take_paging(&mut self) -> Result<Option<Paging>, String> {
        let (page_size, after) = (self.take("page_size")?, self.take("after")?);
        Ok((page_size.is_some() || after.is_some()).then_some(Paging { page_size, after }))
    }

    pub(super) fn decode<T: DeserializeOwned>(&self) -> Result<T, String> {
        let members = Members { rest: self.0.iter(), current: None };
        T::deserialize(value::MapAccessDeserializer::new(members)).map_err(|it| it.to_string())
    }

    fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, String> {
        let index = self.0.iter().position(|member| member.0 == name);
        let read = |index| T::deserialize(self.0.remove(index).1).map_err(|it| blame(name, &it));
        index.map(read).transpose()
    }
}

/// An error in one parameter, with its name in place of a position within its value.
fn blame(name: &str, error: &serde_json::Error) -> String {
    let position = format!(" at line {} column {}", error.line(), error.column());
    format!("`{name}`: {}", error.to_string().trim_end_matches(&position))
}

impl<'de> Deserialize<'de> for Parameters<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

/// Gathers a list rather than a map, so that a parameter that is given twice is noticed.
impl<'de> de::Visitor<'de> for Parameters<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<String, Option<&RawValue>>()? {
            self.0.extend(value.map(|value| (name, value)));
        }
        Ok(self)
    }
}

/// Hands the parameters to the type of a method, one by one.
struct Members<'a> {
    rest: slice::Iter<'a, (String, &'a RawValue)>,
    current: Option<&'a (String, &'a RawValue)>,
}

impl<'a> MapAccess<'a> for Members<'a> {
    type Error = value::Error;

    fn next_key_seed<K: DeserializeSeed<'a>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Self::Error> {
        self.current = self.rest.next();
        self.current
            .map(|(name, _)| seed.deserialize(value::StrDeserializer::new(name)))
            .transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'a>>(
        &mut self,
        seed: V,
    ) -> Result<V::Value, Self::Error> {
        let (name, json) = self.current.expect("a value is asked for after its name");
        seed.deserialize(*json).map_err(|error| de::Error::custom(blame(name, &error)))
    }
}

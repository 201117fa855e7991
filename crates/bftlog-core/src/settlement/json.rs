//! The JSON form of a receipt.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use super::{
    acknowledgement::Acknowledgement,
    receipt::{Receipt, ReceiptError},
};
use crate::{
    Digest, Network, Rejection, SignedHeader, Verifier,
    json::{Fields, Payload, VERSION, known_version},
};

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(expecting = "a receipt")]
struct ReceiptFields {
    #[serde(deserialize_with = "known_version")]
    bftlog: u64,
    network: String,
    message: Fields,
    acknowledgements: Vec<AcknowledgementFields>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "Acknowledgement"))]
#[serde(expecting = "an acknowledgement")]
struct AcknowledgementFields {
    header: Fields,
    clock_ms: u64,
    count: u32,
    index: u32,
    path: Vec<Digest>,
}

impl ReceiptFields {
    fn check(mut self) -> Result<Receipt, ReceiptError> {
        let network = Network::new(&self.network);
        let payload = self.message.payload.take().map(|payload| payload.0);
        let mut wrong_id = None;
        let mut read = |fields: Fields| {
            let (author, stated) = (fields.author, fields.id);
            if fields.payload.is_some() {
                return Err(ReceiptError::Malformed("an acknowledgement has a payload".into()));
            }
            let signed = fields.into_header().map_err(|it| ReceiptError::Rejected(author, it))?;
            if stated.is_some_and(|stated| stated != signed.id(&network)) {
                wrong_id = Some(ReceiptError::Rejected(author, Rejection::WrongId));
            }
            Ok(signed)
        };
        let message = read(self.message)?;
        let acknowledgements = (self.acknowledgements.into_iter())
            .map(|AcknowledgementFields { header, clock_ms, count, index, path }| {
                Ok(Acknowledgement { signed: read(header)?, clock_ms, count, index, path })
            })
            .collect::<Result<_, _>>()?;
        // A wrong id comes last, since any other alteration causes one too.
        let receipt = Receipt::new(&Verifier::new(network), message, payload, acknowledgements)?;
        wrong_id.map_or(Ok(receipt), Err)
    }
}

impl Receipt {
    /// Reads a receipt, and checks all that needs no quorum.
    pub fn from_json(text: &str) -> Result<Self, ReceiptError> {
        let malformed = |error: serde_json::Error| ReceiptError::Malformed(error.to_string());
        serde_json::from_str::<ReceiptFields>(text).map_err(malformed)?.check()
    }
}

impl Serialize for Receipt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = |signed: &SignedHeader, payload| {
            Fields::new(signed.clone(), payload, Some(signed.id(self.network())))
        };
        let acknowledgement = |it: &Acknowledgement| AcknowledgementFields {
            header: fields(&it.signed, None),
            clock_ms: it.clock_ms,
            count: it.count,
            index: it.index,
            path: it.path.clone(),
        };
        ReceiptFields {
            bftlog: VERSION,
            network: self.network().name().into(),
            message: fields(&self.message, self.payload.clone().map(Payload)),
            acknowledgements: self.acknowledgements().iter().map(acknowledgement).collect(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Receipt {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ReceiptFields::deserialize(deserializer)?.check().map_err(Error::custom)
    }
}

#[cfg(feature = "schema")]
impl schemars::JsonSchema for Receipt {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Receipt".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        ReceiptFields::json_schema(generator)
    }
}

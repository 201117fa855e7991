//! JSON-RPC with one client: from a request, or a batch of them, to the answer. It knows no socket.

use std::io::{self, Write};

use bftlog_client::{
    ErrorCode, Refusal,
    rpc::{Envelope, Request},
};
use bftlog_store::StoreError;
use serde_json::value::RawValue;

use super::{
    call::{Call, Caller, Delivery},
    context::Context,
    methods::{self, Unfinished},
    page::Page,
};
use crate::error::Failure;

/// One client's requests, which are answered in order.
pub(super) struct Session<'a> {
    context: &'a Context,
    unfinished: Unfinished,
    /// Once the client has asked the node to stop: the answers that wait until it has.
    held: Option<Vec<u8>>,
}

impl<'a> Session<'a> {
    pub(super) fn new(context: &'a Context) -> Self {
        Self { context, unfinished: Unfinished::default(), held: None }
    }

    /// Serves a request or a batch, and writes the answer as one line. It fails if the client has
    /// gone.
    ///
    /// If the client asks the node to stop, it returns the rest of the answer, which is due once
    /// the node has stopped.
    pub(super) fn answer(
        &mut self,
        text: &[u8],
        caller: &mut dyn Caller,
    ) -> io::Result<Option<Vec<u8>>> {
        match Envelope::parse(text) {
            Err(refusal) => caller.write_all(&error_line(&refusal))?,
            Ok(Envelope::Single(request)) => {
                if let Some(answer) = self.serve(request, false, caller)? {
                    self.write(caller, &[&answer, "\n"])?;
                }
            }
            Ok(Envelope::Batch(requests)) => {
                // Each answer leaves at once, so that a batch takes no more memory than one page.
                let mut lead = "[";
                for request in requests {
                    if let Some(answer) = self.serve(request, true, caller)? {
                        self.write(caller, &[std::mem::replace(&mut lead, ","), &answer])?;
                    }
                }
                if lead == "," {
                    self.write(caller, &["]\n"])?;
                }
            }
        }
        caller.flush()?;
        Ok(self.held.take())
    }

    /// The answer to one request, unless it has no id.
    fn serve(
        &mut self,
        json: &RawValue,
        in_batch: bool,
        caller: &mut dyn Caller,
    ) -> io::Result<Option<String>> {
        let request = match Request::read(json) {
            Ok(request) => request,
            Err(refusal) => return Ok(Some(error(None, &refusal))),
        };
        let answer = match self.run(&request, in_batch, caller) {
            Ok(result) => answer(request.id, "result", &result),
            Err(Failure::Refused(refusal)) => error(request.id, &refusal),
            Err(Failure::Damaged(damage)) => {
                error(request.id, &Refusal::new(ErrorCode::STORE, StoreError::from(damage)))
            }
            Err(Failure::Disconnected) => return Err(io::ErrorKind::BrokenPipe.into()),
            Err(Failure::PageFull) => unreachable!("only a call with a page fills one"),
        };
        Ok(request.id.map(|_| answer))
    }

    /// Runs a method, and returns its result as JSON.
    fn run(
        &mut self,
        request: &Request<'_>,
        in_batch: bool,
        caller: &mut dyn Caller,
    ) -> Result<String, Failure> {
        if self.held.is_some() {
            let message = "the node is shutting down, as an earlier request of this batch asked";
            return Err(Refusal::new(ErrorCode::STOPPING, message).into());
        }
        let (params, paging) = request.parameters()?;
        // The answer to a batch is one JSON array, which leaves no place for notifications.
        let delivery = if let Some(paging) = paging.or(in_batch.then(Default::default)) {
            let epoch = self.context.engine.reader()?.epoch();
            Delivery::Paged(Page::new(&request.method, epoch, paging)?)
        } else {
            request.id.map_or(Delivery::Discarded, Delivery::Streamed)
        };
        let mut call = Call::new(self.context, caller, delivery);
        let outcome = methods::dispatch(&mut call, &mut self.unfinished, &request.method, &params);
        if let Err(Failure::Damaged(damage)) = &outcome {
            call.report_damage(damage.clone());
        } else if outcome.is_ok() && methods::is_stop(&request.method) {
            self.held = Some(Vec::new());
        }
        match (outcome, call.into_page()) {
            (Ok(done), Some(page)) if done.is_list => Ok(page.into_last(&done.result)),
            (Err(Failure::PageFull), Some(page)) => Ok(page.into_full()),
            (outcome, _) => Ok(outcome?.result),
        }
    }

    fn write(&mut self, caller: &mut dyn Caller, parts: &[&str]) -> io::Result<()> {
        parts.iter().try_for_each(|part| match &mut self.held {
            Some(held) => held.write_all(part.as_bytes()),
            None => caller.write_all(part.as_bytes()),
        })
    }
}

fn answer(id: Option<&RawValue>, member: &str, json: &str) -> String {
    let id = id.map_or("null", RawValue::get);
    format!(r#"{{"jsonrpc":"2.0","id":{id},"{member}":{json}}}"#)
}

fn error(id: Option<&RawValue>, refusal: &Refusal) -> String {
    answer(id, "error", &serde_json::to_string(refusal).expect("errors always encode"))
}

/// The line that refuses a client, or something that is not yet known to be a request.
pub(super) fn error_line(refusal: &Refusal) -> Vec<u8> {
    (error(None, refusal) + "\n").into()
}

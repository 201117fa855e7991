//! One client's lines: requests in; items, progress and answers out.

use std::{
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    time::{Duration, Instant},
};

use bftlog_client::{
    ErrorCode, Refusal,
    rpc::{Progress, Request},
};
use bftlog_core::limits::{CLIENT_TIMEOUT, MAX_REQUEST_BYTES};
use bftlog_store::StoreError;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;
use serde_json::value::RawValue;

use super::{Context, StopRequest, import::Importing, methods};
use crate::error::Failure;

const BUFFER_BYTES: usize = 1 << 16;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Connection {
    input: BufReader<UnixStream>,
    output: BufWriter<UnixStream>,
    import: Option<Importing>,
}

/// One request being served.
pub(super) struct Call<'a> {
    pub(super) context: &'a Context,
    /// The import that this connection has begun, if any.
    pub(super) import: &'a mut Option<Importing>,
    /// `None` for a notification, of which nothing is sent back.
    id: Option<&'a RawValue>,
    output: &'a mut BufWriter<UnixStream>,
    items: u64,
    last_progress: Instant,
}

impl Connection {
    pub(super) fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
        stream.set_write_timeout(Some(CLIENT_TIMEOUT))?;
        let input = BufReader::with_capacity(BUFFER_BYTES, stream.try_clone()?);
        Ok(Self { input, output: BufWriter::with_capacity(BUFFER_BYTES, stream), import: None })
    }

    pub(super) fn serve(mut self, context: &Context) {
        match self.answer_requests(context) {
            Ok(Some(answer)) => {
                _ = context.stops.try_send(StopRequest(self.input.into_inner(), answer))
            }
            // The listener holds the socket too, so dropping it would not close it.
            Ok(None) | Err(_) => _ = self.input.get_ref().shutdown(Shutdown::Both),
        }
    }

    /// If the client asks the node to stop, returns the answer that it is owed.
    fn answer_requests(&mut self, context: &Context) -> io::Result<Option<Vec<u8>>> {
        while let Some(line) = self.read_line()? {
            let request = match Request::parse(&line) {
                Ok(request) => request,
                Err(_) if line.trim_ascii().is_empty() => continue,
                Err(refusal) => {
                    self.output.write_all(&error_line(None, &refusal))?;
                    self.output.flush()?;
                    continue;
                }
            };
            let (import, output) = (&mut self.import, &mut self.output);
            let mut call = Call {
                context,
                import,
                id: request.id,
                output,
                items: 0,
                last_progress: Instant::now(),
            };
            let answer = match methods::dispatch(&mut call, &request) {
                Ok(result) => result_line(request.id, &result),
                Err(Failure::Disconnected) => return Ok(None),
                Err(Failure::Refused(refusal)) => error_line(request.id, &refusal),
                Err(Failure::Damaged(damage)) => {
                    let refusal = Refusal::new(ErrorCode::STORE, StoreError::from(damage.clone()));
                    call.report_damage(damage);
                    error_line(request.id, &refusal)
                }
            };
            let answer = if request.id.is_some() { answer } else { Vec::new() };
            if methods::is_stop(&request) {
                return Ok(Some(answer));
            }
            self.output.write_all(&answer)?;
            self.output.flush()?;
        }
        Ok(None)
    }

    /// `None` at the end of the input, and after a line over the limit.
    fn read_line(&mut self) -> io::Result<Option<Vec<u8>>> {
        // Between requests a client may be silent for as long as it likes.
        while self.input.fill_buf().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {}
        let mut line = Vec::new();
        self.input.by_ref().take(MAX_REQUEST_BYTES as u64 + 1).read_until(b'\n', &mut line)?;
        if line.len() > MAX_REQUEST_BYTES && !line.ends_with(b"\n") {
            let cause =
                format_args!("the request is longer than the limit of {MAX_REQUEST_BYTES} bytes");
            self.output.write_all(&error_line(None, &Refusal::new(ErrorCode::LIMIT, cause)))?;
            return self.output.flush().map(|()| None);
        }
        Ok(Some(line).filter(|line| !line.is_empty()))
    }
}

impl Call<'_> {
    pub(super) fn item(&mut self, item: &impl Serialize) -> io::Result<()> {
        self.items += 1;
        self.notify("item", item)
    }

    /// How many items have been sent.
    pub(super) fn items(&self) -> u64 {
        self.items
    }

    /// Tells of progress, a few times a second at most.
    pub(super) fn progress(&mut self, done: u64, total: Option<u64>) -> io::Result<()> {
        if self.last_progress.elapsed() < PROGRESS_INTERVAL {
            return Ok(());
        }
        self.last_progress = Instant::now();
        self.notify("progress", &Progress::new(done, total))?;
        self.flush()
    }

    /// Sends what is buffered, before a wait. Fails if the client has gone.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.output.flush()?;
        let mut socket = [PollFd::new(self.output.get_ref(), PollFlags::empty())];
        match poll(&mut socket, Some(&Timespec::default())) {
            Ok(1..) => Err(io::ErrorKind::BrokenPipe.into()),
            _ => Ok(()),
        }
    }

    pub(super) fn report_damage(&self, damage: bftlog_core::Damage) {
        _ = self.context.engine.read(|engine| {
            engine.health.note_damage(damage);
            Ok(())
        });
    }

    fn notify(&mut self, kind: &str, value: &impl Serialize) -> io::Result<()> {
        let Some(id) = self.id else { return Ok(()) };
        write!(
            self.output,
            r#"{{"jsonrpc":"2.0","method":"{kind}","params":{{"request":{id},"{kind}":"#
        )?;
        serde_json::to_writer(&mut *self.output, value)?;
        self.output.write_all(b"}}\n")
    }
}

fn answer_line(id: Option<&RawValue>, member: &str, json: &str) -> Vec<u8> {
    let id = id.map_or("null", RawValue::get);
    format!("{{\"jsonrpc\":\"2.0\",\"id\":{id},\"{member}\":{json}}}\n").into()
}

fn result_line(id: Option<&RawValue>, result: &str) -> Vec<u8> {
    answer_line(id, "result", result)
}

pub(super) fn error_line(id: Option<&RawValue>, refusal: &Refusal) -> Vec<u8> {
    answer_line(id, "error", &serde_json::to_string(refusal).expect("errors always encode"))
}

//! Cuts a stream of lines into requests.

use std::{
    collections::VecDeque,
    io::BufRead,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
};

use bftlog_client::{
    Payload,
    limits::{MAX_BATCH_MESSAGES, MAX_REQUEST_BYTES},
    text::{Place, TextError},
};

use super::rules::{Line, Rules, Unfit};

/// The payloads' share of a request. The rest holds the most dependencies that a message can have.
const MAX_BATCH_BYTES: usize = MAX_REQUEST_BYTES - 64 * 1024;
/// How many reads the reader may be ahead: enough to fill the next batch while the node signs.
const READS_AHEAD: usize = 48;

type Reading = Result<Line, Unfit>;

/// The payloads of one request.
#[derive(Debug)]
pub(super) struct Batch {
    pub(super) first_line: u64,
    pub(super) payloads: Vec<Payload>,
    encoded_bytes: usize,
    most_payloads: usize,
}

impl Batch {
    pub(super) fn new(most_payloads: usize) -> Self {
        Self { first_line: 0, payloads: Vec::new(), encoded_bytes: 0, most_payloads }
    }

    /// Whether a further payload of this length fits in the request.
    pub(super) fn has_room_for(&self, length: usize) -> bool {
        self.payloads.len() < self.most_payloads
            && self.encoded_bytes + encoded_len(length) <= MAX_BATCH_BYTES
    }

    pub(super) fn push(&mut self, Line { number, payload }: Line) {
        if self.payloads.is_empty() {
            self.first_line = number;
        }
        self.encoded_bytes += encoded_len(payload.len());
        self.payloads.push(payload);
    }
}

/// Where a batch ends, if not at a limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Boundaries {
    /// Wherever the input pauses, so that no line waits for the next.
    Prompt,
    /// Only at the end of the input, so that the same input always gives the same batches.
    Fixed,
}

/// Batches, up to the first line that cannot be read.
#[derive(Debug)]
pub(super) struct Batches {
    reads: Receiver<Vec<Reading>>,
    pending: VecDeque<Reading>,
    boundaries: Boundaries,
    most_payloads: usize,
}

impl Batches {
    pub(super) fn new(
        source: impl BufRead + Send + 'static,
        rules: Rules,
        boundaries: Boundaries,
        warn: impl Fn(String) + Send + 'static,
    ) -> Self {
        let (sender, reads) = mpsc::sync_channel(READS_AHEAD);
        // Never joined: when the node refuses a batch, it may be waiting for input that never comes.
        thread::spawn(move || read(source, rules, warn, &sender));
        // A retry must find the batches that its first attempt had, under whichever release.
        let is_fixed = boundaries == Boundaries::Fixed;
        let most_payloads = if is_fixed { MAX_BATCH_MESSAGES } else { rules.room.payloads() };
        Self { reads, pending: VecDeque::new(), boundaries, most_payloads }
    }

    fn next_line(&mut self, wait: bool) -> Option<Reading> {
        while self.pending.is_empty() {
            let read = if wait { self.reads.recv().ok() } else { self.reads.try_recv().ok() };
            self.pending = read?.into();
        }
        self.pending.pop_front()
    }
}

impl Iterator for Batches {
    type Item = Result<Batch, Unfit>;

    fn next(&mut self) -> Option<Self::Item> {
        let fixed = self.boundaries == Boundaries::Fixed;
        let mut batch = Batch::new(self.most_payloads);
        while batch.payloads.len() < self.most_payloads
            && let Some(line) = self.next_line(fixed || batch.payloads.is_empty())
        {
            match line {
                Ok(line) if batch.has_room_for(line.payload.len()) => batch.push(line),
                // A fixed batch must not be cut short here, or the mended input would not match it.
                Err(error) if fixed || batch.payloads.is_empty() => return Some(Err(error)),
                line => {
                    self.pending.push_front(line);
                    break;
                }
            }
        }
        (!batch.payloads.is_empty()).then_some(Ok(batch))
    }
}

/// Sends the lines of each read together.
fn read(
    source: impl BufRead,
    rules: Rules,
    warn: impl Fn(String),
    sender: &SyncSender<Vec<Reading>>,
) {
    let mut pieces = rules.pieces(source, Place::default());
    let (mut read, mut ahead) = (Vec::new(), None);
    while let Some(piece) = ahead.take().or_else(|| pieces.read().transpose()) {
        let mut piece = piece.map_err(|error| Unfit::from(TextError::at(pieces.place(), error)));
        // Lines that end in carriage returns alone would all become one message.
        if !rules.raw && piece.as_ref().is_ok_and(|it| it.line == 1 && it.bytes.contains(&b'\r')) {
            ahead = pieces.read().transpose();
            if ahead.is_none() {
                piece = Err(Unfit::OnlyCarriageReturns);
            }
        }
        let line = piece.and_then(|piece| rules.apply(piece, &warn));
        let failed = line.is_err();
        read.extend(line.transpose());
        let is_due = failed || !pieces.has_buffered() || read.len() == MAX_BATCH_MESSAGES;
        if is_due && (sender.send(std::mem::take(&mut read)).is_err() || failed) {
            return;
        }
    }
}

/// Base64, two quotes and a comma.
fn encoded_len(length: usize) -> usize {
    length.div_ceil(3) * 4 + 3
}

#[cfg(test)]
mod tests {
    use std::io::{self, BufReader, Cursor, Write};

    use bftlog_client::api;

    use super::{super::rules::Room, *};

    fn shapes(input: &[u8], read_size: usize) -> Vec<Result<(u64, usize), String>> {
        let source = BufReader::with_capacity(read_size, Cursor::new(input.to_vec()));
        let shape = |batch: Batch| (batch.first_line, batch.payloads.len());
        let batches = Batches::new(source, Rules::default(), Boundaries::Fixed, drop);
        batches.map(|batch| batch.map(shape).map_err(|error| error.to_string())).collect()
    }

    #[test]
    fn fixed_batches_are_the_same_however_the_input_arrives() {
        let input = "line\n\n".repeat(MAX_BATCH_MESSAGES + 5);
        let expected = [Ok((1, MAX_BATCH_MESSAGES)), Ok((2 * MAX_BATCH_MESSAGES as u64 + 1, 5))];
        for read_size in [1, 7, 1 << 20] {
            assert_eq!(shapes(input.as_bytes(), read_size), expected);
        }
    }

    #[test]
    fn an_unreadable_line_never_cuts_a_fixed_batch_short() {
        assert_eq!(
            shapes(b"a\nb\n\xe9\nc\n", 64),
            [Err(Unfit::from(TextError::NotUtf8(3)).to_string())]
        );
    }

    #[test]
    fn the_fullest_batch_fits_in_a_request_with_the_most_dependencies() {
        let input = format!("{}\n", "x".repeat(1000)).repeat(MAX_BATCH_MESSAGES);
        let mut batches =
            Batches::new(Cursor::new(input), Rules::default(), Boundaries::Fixed, drop);
        let mut request = api::Append::default();
        request.payloads = batches.next().unwrap().unwrap().payloads;
        request.deps = vec![format!("{0}:{1}:{0}", "a".repeat(64), u64::MAX); 256];
        assert!(request.payloads.len() < MAX_BATCH_MESSAGES);
        assert!(serde_json::to_vec(&request).unwrap().len() + 2048 < MAX_REQUEST_BYTES);
    }

    #[test]
    fn many_dependencies_shorten_prompt_batches_and_no_fixed_one() {
        let longest = |deps: usize, boundaries| {
            let (mut request, mut rules) = (api::Append::default(), Rules::default());
            request.deps = vec![String::new(); deps];
            rules.room = Room::in_payloads_of(&request);
            let batches = Batches::new(Cursor::new("x\n".repeat(1000)), rules, boundaries, drop);
            batches.map(|batch| batch.unwrap().payloads.len()).max().unwrap()
        };
        assert_eq!([8, 256].map(|deps| longest(deps, Boundaries::Prompt)), [1000, 128]);
        assert_eq!(longest(256, Boundaries::Fixed), 1000);
    }

    #[test]
    fn a_prompt_batch_does_not_wait_for_more_input() {
        let (reader, mut writer) = io::pipe().unwrap();
        let mut batches =
            Batches::new(BufReader::new(reader), Rules::default(), Boundaries::Prompt, drop);
        writer.write_all(b"first\n\nhalf a li").unwrap();
        assert_eq!(batches.next().unwrap().unwrap().payloads, [Payload("first".into())]);
    }
}

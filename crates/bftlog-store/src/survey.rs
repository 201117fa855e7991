//! Reads all that is sound of a store, and counts what is not.
//!
//! A check and a repair both see a store through a survey, so the one foretells what the other keeps.

use std::{path::Path, sync::Arc};

use bftlog_core::{
    Authentic, Author, Damage, Entry, Message, Proof, Reference, Rejection, SignedHeader, Verifier,
    history::PositionSet, limits::BATCH_BYTES,
};
use foldhash::HashSet;

use crate::{
    Reader, StoreError,
    dropped::Dropped,
    facts::{self, Fact},
    parallel,
    record::Arrival,
    segment::{Found, Records, Scan, Segment},
    tombstones::Tombstones,
    waiting::{Item, Waiting},
};

/// More findings than this say nothing new.
const MAX_PROBLEMS: usize = 100;
/// The size of the smallest record that holds a message.
const SMALLEST_RECORD_BYTES: u64 = 240;

/// What a check or a repair has found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// How many messages are sound. A repair keeps them all.
    pub messages: u64,
    /// How many authors they have.
    pub logs: u64,
    /// How many of them rest on a lost message, and so wait until that is fetched again.
    pub waiting: u64,
    /// How many messages are damaged or missing. Where a whole stretch cannot be read, it is the most
    /// that the stretch can have held.
    pub lost: u64,
    /// How many messages were found whole, but not signed for the network that was assumed.
    pub rejected: u64,
    /// What is wrong. Empty for a sound store.
    pub problems: Vec<Damage>,
}

impl Report {
    pub(crate) fn note(&mut self, problem: Damage) {
        if self.problems.len() < MAX_PROBLEMS && !self.problems.contains(&problem) {
            self.problems.push(problem);
        }
    }

    /// Notes damage, and goes on without the value. A passing failure is no finding, and is passed on.
    pub(crate) fn heed<T>(&mut self, result: Result<T, Damage>) -> Result<Option<T>, Damage> {
        match result {
            Err(damage) if damage.is_passing() => Err(damage),
            result => Ok(result.map_err(|damage| self.note(damage)).ok()),
        }
    }
}

/// Where a message was found.
#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Segment(Entry, Arrival),
    /// In the file of messages that an earlier repair has left waiting.
    Waiting,
    /// In a store of format 1.
    Volume,
    /// In a store of format 1, in what may be a commit that never completed. It is not kept.
    Doubtful,
}

/// Something sound that a survey has found.
pub(crate) enum Sound<'a> {
    Message(&'a Authentic, &'a Origin),
    /// The signed header of a message whose payload is damaged.
    Header(Reference),
    Proof(&'a Proof),
}

pub(crate) type Visit<'a> = dyn FnMut(Sound<'_>, &mut Report) -> Result<(), StoreError> + 'a;

pub(crate) struct Survey<'a> {
    pub(crate) verifier: &'a Verifier,
    pub(crate) report: Report,
    pub(crate) tombstones: Arc<Tombstones>,
    visit: &'a mut Visit<'a>,
    /// Messages whose signatures have yet to be checked, and their size.
    batch: Vec<(Message, Origin)>,
    batch_bytes: usize,
    authors: HashSet<Author>,
    /// The sound messages whose whole history is sound too.
    grounded: PositionSet,
}

impl<'a> Survey<'a> {
    pub(crate) fn new(verifier: &'a Verifier, visit: &'a mut Visit<'a>) -> Self {
        let (report, tombstones, batch, authors, grounded) = Default::default();
        Self { verifier, report, tombstones, visit, batch, batch_bytes: 0, authors, grounded }
    }

    /// Reads the segments of a store that has opened.
    pub(crate) fn read_opened(&mut self, reader: &Reader) -> Result<(), StoreError> {
        self.tombstones = Arc::clone(&reader.tombstones);
        self.read_segments(&reader.segments, &reader.dropped, reader.end, true)
    }

    /// Reads segments that are known to reach up to `end`. Of a store that has not opened, it is not
    /// known where the active segment's commits end, so all of it is read.
    pub(crate) fn read_segments(
        &mut self,
        segments: &[Arc<Segment>],
        dropped: &Dropped,
        end: u64,
        has_opened: bool,
    ) -> Result<(), StoreError> {
        self.report.lost += segments.first().map_or(end, |it| it.name.first).saturating_sub(1);
        let Some((active, sealed)) = segments.split_last() else { return Ok(()) };
        for segment in sealed {
            let next = segment.end().expect("it is sealed");
            match self.report.heed(segment.recorded_end())? {
                Some(end) => {
                    self.report.heed(segment.require_successor())?;
                    self.report.lost += next.saturating_sub(end);
                    self.read_committed(segment, dropped, end)?;
                }
                None => self.read_whole_file(segment, dropped, next)?,
            }
        }
        match has_opened {
            true => self.read_committed(active, dropped, end),
            false => self.read_whole_file(active, dropped, end),
        }
    }

    /// Reads a segment whose records are known to end where the position `end` would start.
    fn read_committed(
        &mut self,
        segment: &Segment,
        dropped: &Dropped,
        end: u64,
    ) -> Result<(), StoreError> {
        let records = segment.records()?;
        let mut pass = Pass::new(segment, records, dropped);
        // The active segment may have grown since `end` was taken.
        self.read_records(&mut pass, end)?;
        if pass.skipped > 0 {
            self.report.note(pass.scan.damage_at(records.bytes - pass.skipped));
            self.report.lost += pass.lost_before(end);
        }
        Ok(())
    }

    /// Reads a segment that may be cut short, or may end in a table or in a torn commit.
    fn read_whole_file(
        &mut self,
        segment: &Segment,
        dropped: &Dropped,
        end: u64,
    ) -> Result<(), StoreError> {
        let length = self.report.heed(segment.file.length())?.unwrap_or(0);
        let mut pass = Pass::new(segment, segment.records_up_to(length), dropped);
        self.read_records(&mut pass, u64::MAX)?;
        pass.skipped = u64::MAX;
        self.report.lost += pass.lost_before(end);
        Ok(())
    }

    /// Reads the messages that an earlier repair has left waiting, but for those that are stored by now.
    pub(crate) fn read_waiting(
        &mut self,
        store: &Path,
        reader: Option<&Reader>,
    ) -> Result<(), StoreError> {
        let Some(mut file) = Waiting::open(store, 0)? else { return Ok(()) };
        let mut read = 0;
        for item in &mut file {
            read += 1;
            let Item::Message(message) = item else { continue };
            let id = message.id(self.verifier.network());
            if !reader.is_some_and(|it| it.find(id..=id).is_ok_and(|found| !found.is_empty())) {
                let erased = self.tombstones.get(&id);
                let stub = erased.map(|it| Message::stub(message.signed_header(), it.consent));
                self.offer(stub.unwrap_or(message), Origin::Waiting)?;
            }
        }
        if !file.is_at_end() {
            self.report.note(Damage::new("its end cannot be read").within("waiting"));
            self.report.lost += file.items_left(read);
        }
        Ok(())
    }

    /// Has a message checked, and then visited if it is authentic.
    pub(crate) fn offer(&mut self, message: Message, origin: Origin) -> Result<(), StoreError> {
        self.batch_bytes += message.as_bytes().len();
        self.batch.push((message, origin));
        if self.batch_bytes >= parallel::cores() * BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    pub(crate) fn finish(mut self) -> Result<Report, StoreError> {
        self.flush()?;
        Ok(Report { logs: self.authors.len() as u64, ..self.report })
    }

    fn read_records(&mut self, pass: &mut Pass<'_>, end: u64) -> Result<(), StoreError> {
        loop {
            let offset = pass.scan.offset();
            let Some(found) = pass.scan.next_past_damage()? else {
                pass.skipped += pass.scan.offset() - offset;
                return Ok(());
            };
            if found.offset > offset {
                pass.skipped += found.offset - offset;
                self.report.note(pass.scan.damage_at(offset));
            }
            let position = found.head.entry.as_ref().map(|entry| entry.position.get());
            if let Some(position) = position {
                self.report.lost += pass.lost_before(position.min(end));
                (pass.expected, pass.skipped) = (position + 1, 0);
                if position >= end {
                    return Ok(());
                }
            }
            if position.is_none_or(|position| !pass.dropped.contains(position)) {
                self.read_record(&mut pass.scan, found)?;
            }
        }
    }

    fn read_record(&mut self, scan: &mut Scan<'_>, found: Found) -> Result<(), StoreError> {
        let body = self.tombstones.scanned_body(scan, &found);
        let body = body.and_then(|it| it.ok_or_else(|| scan.damage_at(found.offset)));
        let body = self.report.heed(body)?;
        match (found.head.entry.clone(), body) {
            (Some(entry), _) if entry.kind.is_note() => {}
            (Some(entry), body) => {
                let decoded = body.map(|body| Message::decode_or_stub(body).map_err(Damage::new));
                match self.report.heed(decoded.transpose())?.flatten() {
                    Some(message) => {
                        self.offer(message, Origin::Segment(entry, found.head.arrival))?
                    }
                    None => self.lose_payload(&scan.body_without_payload(&found)?)?,
                }
            }
            (None, body) => {
                let fact = self.report.heed(body.map(|body| Fact::decode(&body)).transpose())?;
                if let Some(Fact::OfflineProof(headers)) = fact.flatten()
                    && let Some(proof) =
                        self.report.heed(facts::proof_of(&headers, self.verifier))?
                {
                    (self.visit)(Sound::Proof(&proof), &mut self.report)?;
                }
            }
        }
        Ok(())
    }

    fn lose_payload(&mut self, header: &[u8]) -> Result<(), StoreError> {
        self.report.lost += 1;
        let Ok((signed, _)) = SignedHeader::decode_prefix(header) else { return Ok(()) };
        let Ok(id) = self.verifier.verify_header(&signed) else { return Ok(()) };
        let message = Reference { author: signed.header.author, seq: signed.header.seq, id };
        (self.visit)(Sound::Header(message), &mut self.report)
    }

    fn flush(&mut self) -> Result<(), StoreError> {
        let (messages, origins): (Vec<_>, Vec<_>) = self.batch.drain(..).unzip();
        self.batch_bytes = 0;
        for (verdict, origin) in parallel::verify(self.verifier, &messages).into_iter().zip(origins)
        {
            let Ok(message) = verdict.map_err(|rejection| self.reject(&rejection, &origin)) else {
                continue;
            };
            self.count(&message, &origin);
            (self.visit)(Sound::Message(&message, &origin), &mut self.report)?;
        }
        Ok(())
    }

    fn reject(&mut self, rejection: &Rejection, origin: &Origin) {
        let place = match origin {
            Origin::Segment(entry, _) => format!("entry {}", entry.position),
            _ => "a message that waits".into(),
        };
        self.report.note(Damage::new(rejection).within(place));
        self.report.lost += 1;
        self.report.rejected += 1;
    }

    fn count(&mut self, message: &Authentic, origin: &Origin) {
        match origin {
            Origin::Doubtful => return self.report.lost += 1,
            Origin::Segment(entry, _) if entry.parents().all(|it| self.grounded.contains(it)) => {
                self.grounded.insert(entry.position);
            }
            Origin::Segment(..) | Origin::Waiting => self.report.waiting += 1,
            Origin::Volume => {}
        }
        self.report.messages += 1;
        self.authors.insert(message.header().author);
    }
}

/// The reading of one segment.
struct Pass<'a> {
    scan: Scan<'a>,
    /// The position after the last one that was met.
    expected: u64,
    /// How many damaged bytes have been passed over since then.
    skipped: u64,
    dropped: &'a Dropped,
}

impl<'a> Pass<'a> {
    fn new(segment: &Segment, records: Records<'a>, dropped: &'a Dropped) -> Self {
        Self { scan: Scan::new(records), expected: segment.name.first, skipped: 0, dropped }
    }

    /// How many messages lay in the bytes that were passed over, if the next record has this position.
    /// Compaction leaves gaps among the positions, so the size of those bytes is a bound too.
    fn lost_before(&self, position: u64) -> u64 {
        let positions = (self.expected..position).filter(|it| !self.dropped.contains(*it));
        let most = usize::try_from(self.skipped / SMALLEST_RECORD_BYTES).unwrap_or(usize::MAX);
        positions.take(most).count() as u64
    }
}

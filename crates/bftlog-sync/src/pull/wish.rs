//! What to fetch next, so that our log covers a neighbour's claim.

use bftlog_core::{Damage, Journal, Log, LogState, Policy, Reference, Replica};

/// The next step towards a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wish {
    /// The log history of this message, as far as it changes our log.
    Chain(Reference),
    /// The neighbour's evidence against the author.
    Evidence,
    /// An offline proof, because the ancestry of the fork is not to be stored.
    Proof,
}

/// `None` once the claim holds nothing more that is wanted.
pub(super) fn wish<J: Journal>(
    replica: &Replica<J>,
    policy: &Policy,
    claim: &LogState,
) -> Result<Option<Wish>, Damage> {
    let (author, ours) = (claim.author, replica.frontier().get(&claim.author));
    let replicates = policy.replicates(&author, ours);
    let may_grow = replicates && policy.affords(replica, &author);
    let held = ours.map_or(0, Log::seq);
    let lacks = |message: &Reference| Ok::<_, Damage>(replica.locate(message)?.is_none());

    let Some(witnesses) = claim.forks else {
        // If its branch parts from ours before our fork, the neighbour finds that out from us.
        if !replicates || ours.is_some_and(Log::is_forked) {
            return Ok(None);
        }
        if let Some(last) = claim.last_reference().filter(|last| may_grow || last.seq <= held)
            && lacks(&last)?
        {
            return Ok(Some(Wish::Chain(last)));
        }
        let kept = ours.and_then(Log::evidence);
        let smaller = claim.invalid.is_some_and(|id| kept.is_none_or(|kept| id < kept.id));
        return Ok((smaller && may_grow).then_some(Wish::Evidence));
    };

    // A fork matters for every log that is held, also past a quota or as a mere dependency.
    if policy.blocks(&author, ours) || !(may_grow || ours.is_some()) {
        return Ok(None);
    }
    let mut to_beat = None;
    if let Some([_, second]) = ours.and_then(Log::witnesses) {
        if claim.seq > held {
            return Ok(None);
        }
        let is_same_fork = ours.and_then(Log::last_reference) == claim.last_reference();
        to_beat = is_same_fork.then_some(second.id);
    } else if !may_grow && claim.seq >= held {
        // The first witness would only lengthen the log, so a bare claim is not enough for it.
        match replica.offline_proofs().get(&author) {
            None => return Ok(Some(Wish::Proof)),
            Some(proof) if proof.seq() == held + 1 && claim.seq == held => {}
            Some(_) => return Ok(None),
        }
    }
    for id in witnesses.into_iter().filter(|id| to_beat.is_none_or(|second| *id < second)) {
        let witness = Reference { author, seq: claim.seq + 1, id };
        if lacks(&witness)? {
            return Ok(Some(Wish::Chain(witness)));
        }
    }
    Ok(None)
}

/// Whether a wish may do no more than replace a witness, or evidence, by one with a smaller id.
pub(super) fn refines<J: Journal>(replica: &Replica<J>, claim: &LogState, wish: Wish) -> bool {
    replica.frontier().get(&claim.author).is_some_and(|ours| match wish {
        Wish::Chain(_) => ours.is_forked() && ours.seq() == claim.seq,
        Wish::Evidence => ours.evidence().is_some(),
        Wish::Proof => false,
    })
}

//! Whether a message that was asked for is still wanted when it comes, and what it is charged to.

use bftlog_core::{Header, Journal, Log, Policy, Replica};

use super::transfer::Purpose;

/// What storing a message costs the neighbour that delivers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cost {
    /// It moves a log.
    Nothing,
    /// It can only replace a witness, or evidence.
    Allowance,
    /// It is of a forked, blocked or unfollowed author, and what needs it has yet to validate.
    Budget,
}

/// `None` if it is not wanted at any cost.
pub(super) fn cost<J: Journal>(
    policy: &Policy,
    replica: &Replica<J>,
    purpose: Purpose,
    header: &Header,
) -> Option<Cost> {
    let ours = replica.frontier().get(&header.author);
    let is_live = policy.replicates(&header.author, ours) && !ours.is_some_and(Log::is_forked);
    let affords = policy.affords(replica, &header.author);
    match purpose {
        Purpose::Growth => (affords && is_live).then_some(Cost::Nothing),
        Purpose::Witness if ours.is_some_and(|log| log.is_forked() && header.seq > log.seq()) => {
            Some(Cost::Allowance)
        }
        Purpose::Witness | Purpose::Scout => Some(Cost::Nothing),
        Purpose::Ancestry => affords.then_some(if is_live { Cost::Nothing } else { Cost::Budget }),
    }
}

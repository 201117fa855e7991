//! The node's account of itself.

use bftlog_client::api;

use super::Engine;

/// More authors than this would make `status` long, and say nothing new.
const LISTED_OFFLINE_PROOFS: usize = 100;

impl Engine {
    pub(crate) fn status(&mut self) -> api::NodeStatus {
        let notaries = self.notary_states();
        let (replica, policy, view) = (self.replica(), self.gossip.policy(), self.net.view());
        let at_quota =
            |quota| replica.authors_holding(quota).filter(|it| !policy.is_own(it)).count() as u64;
        let mut status = record!(api::NodeStatus {
            author: self.author(),
            peer_id: self.peer_id.clone(),
            network: self.network.name().into(),
            listen: view.listen.iter().map(ToString::to_string).collect(),
            peers: self.greeted().count() as u64,
            logs: replica.frontier().logs().len() as u64,
            forked: replica.forked_count(),
            messages: replica.message_count(),
            digest: replica.frontier().digest(),
            bytes: replica.message_bytes(),
            seq: self.own_log(self.author()).seq(),
            signing: self.signing_of(self.author()),
            keys: 1 + self.disk.keys.further_names().all().len() as u64,
            held_keys: self.held_keys().count() as u64,
            notary: self.notary(),
            notaries,
            reachability: view.reachability.to_string(),
            store: self.health.word().into(),
            at_store_quota: policy
                .store_quota_bytes
                .is_some_and(|it| replica.message_bytes() >= it),
            authors_at_quota: policy.author_quota_bytes.map_or(0, at_quota),
            offline_proofs: replica
                .offline_proofs()
                .keys()
                .take(LISTED_OFFLINE_PROOFS)
                .copied()
                .collect(),
            version: env!("CARGO_PKG_VERSION").into(),
        });
        status.warnings = self.warnings(&status);
        status.warnings.extend(view.troubles);
        status
    }

    fn warnings(&self, status: &api::NodeStatus) -> Vec<String> {
        let mut warnings = self.key_warnings();
        warnings.extend(self.health.warnings().chain(self.notary_warnings(&status.notaries)));
        warnings.extend(self.erasure_warnings());
        if status.at_store_quota {
            warnings.push(
                "the store is at its quota, so other authors' logs no longer grow; raise it with \
                 `bftlog policy`, or `bftlog block` an author and `bftlog compact`"
                    .into(),
            );
        }
        if status.authors_at_quota > 0 {
            warnings.push(format!(
                "logs that no longer grow because their authors are at the quota: {}; raise it with \
                 `bftlog policy`",
                status.authors_at_quota
            ));
        }
        warnings
    }
}

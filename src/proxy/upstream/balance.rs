//! Chooses a backend by weight, and an endpoint by policy.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::peer::{Peer, stable_hash};

#[derive(Clone, Copy, Debug, Default)]
pub enum Choice {
    #[default]
    RoundRobin,
    LeastRequests,
    Hash(u64),
    /// Any of this many endpoints that the hash ranks first.
    Subset(u64, usize),
}

/// The item that `ticket` falls on when each has as many tickets as its weight.
pub fn weighted<T>(items: &[(u32, T)], ticket: u64) -> Option<&T> {
    let total: u64 = items.iter().map(|(weight, _)| u64::from(*weight)).sum();
    let mut left = ticket.checked_rem(total)?;
    let lands = |weight: u32, left: &mut u64| left.checked_sub(weight.into()).map(|rest| *left = rest).is_none();
    items.iter().find(|(weight, _)| lands(*weight, &mut left)).map(|(_, item)| item)
}

/// An endpoint that is `allowed`: a healthy one if there is any, since a suspect one is still better than none.
pub fn pick<'a>(
    peers: &'a [Arc<Peer>],
    choice: Choice,
    turn: &AtomicUsize,
    allowed: impl Fn(&Peer) -> bool,
) -> Option<&'a Arc<Peer>> {
    if let [only] = peers {
        return allowed(only).then_some(only);
    }
    let usable = |peer: &Peer| match choice {
        Choice::Hash(_) | Choice::Subset(..) => !peer.is_down(),
        _ => peer.is_usable(),
    };
    among(peers, choice, turn, |peer| allowed(peer) && usable(peer)).or_else(|| among(peers, choice, turn, allowed))
}

fn among<'a>(
    peers: &'a [Arc<Peer>],
    choice: Choice,
    turn: &AtomicUsize,
    fit: impl Fn(&Peer) -> bool,
) -> Option<&'a Arc<Peer>> {
    let in_turn = |start: usize| {
        let (before, after) = peers.split_at(start.checked_rem(peers.len()).unwrap_or(0));
        after.iter().chain(before).enumerate().filter(|(_, peer)| fit(peer))
    };
    match choice {
        Choice::RoundRobin => {
            let (skipped, peer) = in_turn(turn.fetch_add(1, Ordering::Relaxed)).next()?;
            // Or the endpoint after a bad one would get its share too.
            if skipped > 0 {
                turn.fetch_add(skipped, Ordering::Relaxed);
            }
            Some(peer)
        }
        Choice::LeastRequests => {
            let candidates = in_turn(turn.fetch_add(1, Ordering::Relaxed)).take(LEAST_OF);
            candidates.map(|(_, peer)| peer).min_by_key(|peer| peer.active())
        }
        // Rendezvous hashing: an endpoint that comes or goes moves only its own keys.
        Choice::Hash(key) => in_turn(0).map(|(_, peer)| peer).max_by_key(|peer| score(key, peer)),
        Choice::Subset(key, size) => {
            let mut ranked: Vec<_> = in_turn(0).map(|(_, peer)| peer).collect();
            ranked.sort_by_cached_key(|peer| std::cmp::Reverse(score(key, peer)));
            ranked.truncate(size);
            fastrand::choice(ranked)
        }
    }
}

/// A key belongs to the endpoint with the highest.
pub fn score(key: u64, peer: &Peer) -> u64 {
    stable_hash(key, &peer.id.to_le_bytes())
}

/// Comparing more endpoints than this gains next to nothing.
const LEAST_OF: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proxy::upstream::error::Cause;

    fn peers(count: u16) -> Vec<Arc<Peer>> {
        (0..count).map(|n| Arc::new(Peer::new(([192, 0, 2, 1], n).into(), stable_hash(0, &n.to_le_bytes())))).collect()
    }

    #[test]
    fn tickets_fall_in_proportion_to_weights() {
        let items = [(2, 'a'), (0, 'b'), (1, 'c')];
        assert_eq!((0..6).filter_map(|ticket| weighted(&items, ticket)).collect::<String>(), "aacaac");
        assert_eq!(weighted(&[(0, 'a')], 5), None);
    }

    #[tokio::test(start_paused = true)]
    async fn a_bad_endpoints_share_is_spread_evenly() {
        let (peers, turn) = (peers(3), AtomicUsize::new(0));
        peers[1].failed(Cause::Connect);
        let ports: Vec<_> =
            (0..4).map(|_| pick(&peers, Choice::RoundRobin, &turn, |_| true).unwrap().address.port()).collect();
        assert_eq!(ports, [0, 2, 0, 2]);
    }

    #[test]
    fn removing_an_endpoint_moves_only_its_own_keys() {
        let (peers, turn) = (peers(5), AtomicUsize::new(0));
        let owner = |peers: &[Arc<Peer>], key| pick(peers, Choice::Hash(key), &turn, |_| true).unwrap().address.port();
        let kept: Vec<_> = (0..1000).filter(|&key| owner(&peers, key) != 4).collect();
        assert!((750..850).contains(&kept.len()));
        assert!(kept.iter().all(|&key| owner(&peers, key) == owner(&peers[..4], key)));
    }
}

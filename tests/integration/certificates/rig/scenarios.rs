//! Scenarios that run both on a shared state folder and on a cluster.

use futures::future::join_all;
use serde_json::{Value, json};

use super::{Client, NEW_ACCOUNT, Pebble, handshake, verified};

const CHALLENGES: [&str; 3] = ["http-01", "tls-alpn-01", "dns-01"];

impl Pebble {
    /// A LintelConfig's spec, and hosts that it spreads over the three challenges.
    pub fn hosts_for_every_challenge(&self, count: usize) -> (Value, Vec<String>) {
        let issuer = |kind| self.issuer(kind, json!({"challenges": [kind], "dns": self.dns.solver("rfc2136")}));
        let policy = |kind| json!({"subjects": [format!("*.{kind}.web.example")], "issuers": [kind]});
        let hosts = (0..count).map(|index| format!("h{index}.{}.web.example", CHALLENGES[index % 3]));
        (json!({"issuers": CHALLENGES.map(issuer), "tlsPolicies": CHALLENGES.map(policy)}), hosts.collect())
    }

    pub async fn issues_each_once(&self, hosts: &[String], replicas: &[Client]) {
        for host in hosts {
            let served = join_all(replicas.iter().map(|replica| verified(replica, host))).await;
            assert!(served.iter().all(|tls| tls.chain == served[0].chain), "{host}");
        }
        let (orders, validations) = (self.orders(), self.validations());
        assert_eq!((orders.len(), self.gate.passed(NEW_ACCOUNT).len()), (hosts.len(), 1));
        for kind in CHALLENGES {
            let wanted = hosts.iter().filter(|host| host.contains(kind)).count();
            assert_eq!(validations.iter().filter(|validated| *validated == kind).count(), wanted, "{kind}");
        }
    }

    /// Only `customer.web.example` is to be permitted.
    pub async fn serves_a_crowd_on_demand(&self, replicas: &[Client]) {
        let crowd = |host| join_all(replicas.iter().cycle().take(50).map(move |replica| handshake(replica, host)));
        assert!(crowd("stranger.web.example").await.iter().all(Result::is_err));
        assert_eq!(self.gate.backend.requests(), 0);
        let served: Vec<_> = crowd("customer.web.example").await.into_iter().map(Result::unwrap).collect();
        assert!(served.iter().all(|tls| tls.chain == served[0].chain));
        assert_eq!(self.orders(), ["customer.web.example"]);
    }
}

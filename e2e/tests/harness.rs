//! The project's own cluster loses no connection by itself, or the fault tests would blame Lintel for it.

use crate::support::*;

#[tokio::test]
async fn on_the_node_a_connection_that_comes_before_its_load_balancer_does_not_spoil_its_source_port() {
    const ADDRESS: &str = "10.200.255.250";
    let get =
        |options: &str| command("curl", &format!("--silent --show-error --fail {options} http://{ADDRESS}/")).run();
    // Below the ports that the kernel hands out.
    let from_one_port = "--local-port 20000";
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    get(from_one_port).failure();

    let balancer = format!("--type LoadBalancer --load-balancer-ip {ADDRESS}");
    apps.kubectl(&format!("expose deployment/app --name front --port 80 --target-port 3000 {balancer}")).ok();
    eventually("the load balancer", async || get("").result()).await;
    get(from_one_port).ok();
}

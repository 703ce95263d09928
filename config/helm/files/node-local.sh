# Gives the node ADDRESS, and exempts DNS on it from connection tracking, for as long as a proxy listens there.
# usage: sh node-local.sh ADDRESS SECONDS, where SECONDS is how long this pod's proxy may take to stop.
set -u
address=$1 patience=$2
case $address in
  *:*) family=ip6 prefix=$address/128 socket="[$address]:53" flags=nodad ;;
  *) family=ip prefix=$address/32 socket=$address:53 flags='scope host' ;;
esac

# An ACCEPT counts only in the tables that hold the node's firewall. The kubelet marks those with a chain.
iptables=${family}tables-nft
if grep -qsx mangle "/proc/net/${family}_tables_names" &&
  "${family}tables-legacy" -w 5 -t mangle -S KUBE-IPTABLES-HINT >/dev/null 2>&1; then
  iptables=${family}tables-legacy
fi

# A firewall's rule for established connections does not cover untracked packets, so they are accepted by name.
each_rule() {
  for protocol in udp tcp; do
    query="-d $address -p $protocol --dport 53 -m comment --comment edns-proxy"
    reply="-s $address -p $protocol --sport 53 -m comment --comment edns-proxy"
    $1 filter INPUT $query -j ACCEPT &&
      $1 filter OUTPUT $reply -j ACCEPT &&
      $1 raw OUTPUT $reply -j NOTRACK &&
      $1 raw OUTPUT $query -j NOTRACK &&
      $1 raw PREROUTING $query -j NOTRACK || return
  done
}

add_rule() {
  table=$1 && shift
  $iptables -w 5 -t "$table" -C "$@" 2>/dev/null && return
  $iptables -w 5 -t "$table" -I "$@" && echo "added with $iptables: -t $table $*"
}

remove_rule() {
  table=$1 && shift
  while $iptables -w 5 -t "$table" -D "$@" 2>/dev/null; do :; done
}

has_address() { [ -n "$(ip -oneline address show dev lo to "$prefix")" ]; }

# The address comes last, since the proxy waits for it.
set_up() {
  each_rule add_rule || return
  has_address || { ip address replace "$prefix" dev lo $flags && echo "added $address"; }
}

# After an update the new pod's proxy still listens, and all is left to that pod.
tear_down() {
  deadline=$(($(date +%s) + patience))
  while [ -n "$(ss --no-header --all --udp src "$socket")" ]; do
    if [ "$(date +%s)" -ge "$deadline" ]; then
      echo "another proxy listens on $socket, so the address and the rules stay"
      exit 0
    fi
    sleep 1
  done
  has_address && ip address delete "$prefix" dev lo
  each_rule remove_rule
  echo "removed $address and its rules"
  exit 0
}

trap tear_down TERM INT
if ! set_up; then
  echo "cannot set up $address. This container needs root, NET_ADMIN and NET_RAW, and the kernel the raw table" >&2
  exit 1
fi
# Reloading a firewall removes the rules.
while :; do
  sleep 10 >/dev/null 2>&1 &
  wait $!
  set_up || echo "cannot restore $address or its rules; trying again" >&2
done

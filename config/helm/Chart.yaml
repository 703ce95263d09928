apiVersion: v2
name: edns-proxy
description: A transparent, EDNS-aware DNS proxy
type: application
version: 0.2.0
appVersion: 0.2.0
# Older servers lack unhealthyPodEvictionPolicy and matchLabelKeys.
kubeVersion: '>=1.27.0-0'
keywords: [dns, edns, proxy]

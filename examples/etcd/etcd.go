package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// A node is one member of an etcd cluster, reached through its JSON gateway. After an error, a write may
// still take effect at any time.
type node struct {
	address string
	client  *http.Client
}

// The gateway has keys and values in base64, which is what encoding/json makes of bytes.
type fields = map[string]any

type response struct {
	Header struct {
		Revision int64 `json:",string"`
	}
	Kvs       []struct{ Value []byte }
	Succeeded bool
}

func newNode(address string, clients int, timeout time.Duration) *node {
	transport := &http.Transport{MaxIdleConnsPerHost: clients}
	return &node{address, &http.Client{Transport: transport, Timeout: timeout}}
}

// read gives nil if the key has no value.
func (n *node) read(key string, serializable bool) (value []byte, revision int64, err error) {
	answer, err := n.post("range", fields{"key": []byte(key), "serializable": serializable})
	if len(answer.Kvs) > 0 {
		value = answer.Kvs[0].Value
	}
	return value, answer.Header.Revision, err
}

func (n *node) write(key, value string) (revision int64, err error) {
	answer, err := n.post("put", fields{"key": []byte(key), "value": []byte(value)})
	return answer.Header.Revision, err
}

func (n *node) compareAndSet(key, old, value string) (succeeded bool, revision int64, err error) {
	answer, err := n.post("txn", fields{
		"compare": []fields{{"key": []byte(key), "target": "VALUE", "result": "EQUAL", "value": []byte(old)}},
		"success": []fields{{"request_put": fields{"key": []byte(key), "value": []byte(value)}}},
	})
	return answer.Succeeded, answer.Header.Revision, err
}

func (n *node) post(method string, request fields) (answer response, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	reply, err := n.client.Post("http://"+n.address+"/v3/kv/"+method, "application/json", bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	defer reply.Body.Close()
	if body, err = io.ReadAll(reply.Body); err != nil {
		return answer, err
	}
	if reply.StatusCode != http.StatusOK {
		return answer, fmt.Errorf("etcd answered %d: %q", reply.StatusCode, body)
	}
	err = json.Unmarshal(body, &answer)
	return answer, err
}

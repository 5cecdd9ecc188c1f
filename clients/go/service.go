package linmon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	connectTimeout = time.Second
	answerTimeout  = 10 * time.Second
	longestWait    = time.Minute
	longestAnswer  = 16 << 20
)

// RefusedError says that the service has answered, and will not do what was asked: the token or the
// registration is wrong.
type RefusedError struct {
	Status int
	Cause  string
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the service answered %d: %q", e.Status, e.Cause)
}

// Report is what the service says of an object.
type Report struct {
	// Verdict is "linearizable", "violation" or "unknown".
	Verdict string `json:"verdict"`
	// Coverage is the checked share of all operations.
	Coverage float64 `json:"coverage"`
	// JSON is the whole report, with its counts and hosts.
	JSON json.RawMessage `json:"-"`
}

// service is where `linmon serve` is, and how to be let in.
type service struct {
	url, token string
	// Unlike a client, a transport follows no redirect.
	transport *http.Transport
}

type answer struct {
	code    int
	body    []byte
	Status  string `json:"status"`
	Stamp   string `json:"stamp"`
	Warning string `json:"warning"`
	Error   string `json:"error"`
}

func (a *answer) refusal() *RefusedError { return &RefusedError{Status: a.code, Cause: a.Error} }

func newService(address string, options Options) (*service, error) {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return nil, errors.New("linmon: the service's URL has to be like http://127.0.0.1:9464")
	}
	if parsed.User != nil || strings.ContainsAny(address, "?#") {
		return nil, errors.New("linmon: the service's URL can have no user, query or fragment")
	}
	token := strings.TrimSpace(options.Token)
	if strings.IndexFunc(token, func(c rune) bool { return c < ' ' || c > '~' }) >= 0 {
		return nil, errors.New("linmon: the token has to be printable ASCII")
	}
	transport := &http.Transport{
		DialContext:         (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSClientConfig:     options.TLS,
		MaxIdleConnsPerHost: 256,
		IdleConnTimeout:     answerTimeout,
		DisableCompression:  true,
	}
	return &service{url: strings.TrimRight(address, "/"), token: token, transport: transport}, nil
}

func (s *service) objectURL(name string) string {
	return s.url + "/v1/objects/" + url.PathEscape(name)
}

// request fails only if no answer comes.
func (s *service) request(ctx context.Context, method, target string, body []byte) (*answer, error) {
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if s.token != "" {
		request.Header.Set("Authorization", "Bearer "+s.token)
	}
	response, err := s.transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no answer from the service: %w", err)
	}
	defer response.Body.Close()
	result := &answer{code: response.StatusCode}
	if result.body, err = io.ReadAll(io.LimitReader(response.Body, longestAnswer)); err != nil {
		return nil, fmt.Errorf("no answer from the service: %w", err)
	}
	_ = json.Unmarshal(result.body, result) // A proxy's answer has none of the fields.
	return result, nil
}

func (s *service) report(ctx context.Context, name string, wait time.Duration) (*Report, error) {
	if wait > longestWait {
		wait = longestWait
	} else if wait < 0 {
		wait = 0
	}
	ctx, cancel := context.WithTimeout(ctx, wait+answerTimeout)
	defer cancel()
	answer, err := s.request(ctx, http.MethodGet, fmt.Sprintf("%s?wait=%f", s.objectURL(name), wait.Seconds()), nil)
	if err != nil {
		return nil, err
	}
	report := &Report{JSON: bytes.TrimSpace(answer.body)}
	if answer.code != http.StatusOK || json.Unmarshal(answer.body, report) != nil || report.Verdict == "" {
		return nil, answer.refusal()
	}
	return report, nil
}

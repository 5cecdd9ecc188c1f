package linmon

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"sync"
	"testing"
	"time"
)

const (
	patience = time.Minute
	hangUp   = 0
)

type fakeRecord struct {
	ID, Process, Call int64
	Return, Hint      *int64
	F, Type           string
	Key, Input        any
	Output            any
	Context           map[string]any
}

type fakeBatch struct {
	path    string
	query   url.Values
	records []fakeRecord
	status  int
}

func (b fakeBatch) number(name string) int64 {
	number, err := strconv.ParseInt(b.query.Get(name), 10, 64)
	if err != nil {
		panic(err)
	}
	return number
}

// fakeService stands in for `linmon serve`: it keeps what it is sent, and answers as a test tells it to.
type fakeService struct {
	t   *testing.T
	url string

	mutex              sync.Mutex
	registrationStatus int
	decide             func(fakeBatch) int
	registrations      []string
	attempts           []fakeBatch
	// While paused is not nil, a batch waits for it to be closed.
	paused chan struct{}
	held   int
}

func newFakeService(t *testing.T) *fakeService {
	f := &fakeService{t: t, registrationStatus: 201, decide: func(fakeBatch) int { return 200 }}
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	t.Cleanup(f.resume)
	f.url = server.URL
	return f
}

func (f *fakeService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if r.Method == http.MethodPut {
		body, _ := io.ReadAll(r.Body)
		f.registrations = append(f.registrations, fmt.Sprint(r.URL.EscapedPath(), r.Header["Authorization"], string(body)))
		w.WriteHeader(f.registrationStatus)
		fmt.Fprint(w, `{"error":"no such model"}`)
		return
	}
	batch := fakeBatch{path: r.URL.EscapedPath(), query: r.URL.Query()}
	for lines := bufio.NewScanner(r.Body); lines.Scan(); {
		var record fakeRecord
		if err := json.Unmarshal(lines.Bytes(), &record); err != nil {
			f.t.Errorf("%s: %v", lines.Bytes(), err)
		}
		batch.records = append(batch.records, record)
	}
	if paused := f.paused; paused != nil {
		f.held++
		f.mutex.Unlock()
		<-paused
		f.mutex.Lock()
	}
	batch.status = f.decide(batch)
	f.attempts = append(f.attempts, batch)
	if batch.status == hangUp {
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(batch.status)
	fmt.Fprintf(w, `{"status":"accepted","stamp":"s%d"}`, len(f.attempts))
}

func (f *fakeService) locked(action func()) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	action()
}

func (f *fakeService) until(condition func() bool) {
	for deadline, holds := time.Now().Add(patience), false; !holds; time.Sleep(time.Millisecond) {
		if f.locked(func() { holds = condition() }); time.Now().After(deadline) {
			f.t.Fatal("gave up waiting")
		}
	}
}

// pause returns once a request is stuck, so that all later calls wait in the buffer.
func (f *fakeService) pause() {
	f.locked(func() { f.paused = make(chan struct{}) })
	f.until(func() bool { return f.held > 0 })
}

func (f *fakeService) resume() {
	f.locked(func() {
		if f.paused != nil {
			close(f.paused)
			f.paused = nil
		}
	})
}

func (f *fakeService) batches() (taken []fakeBatch) {
	f.locked(func() {
		for _, batch := range f.attempts {
			if batch.status == 200 {
				taken = append(taken, batch)
			}
		}
	})
	return taken
}

func (f *fakeService) last() fakeBatch {
	batches := f.batches()
	return batches[len(batches)-1]
}

func (f *fakeService) ended() (records []fakeRecord) {
	for _, batch := range f.batches() {
		for _, record := range batch.records {
			if record.Type != "invoke" {
				records = append(records, record)
			}
		}
	}
	return records
}

func (f *fakeService) dropped() (count int) {
	for _, batch := range f.batches() {
		count += int(batch.number("dropped"))
	}
	return count
}

// cell gives a register of a new recorder.
func (f *fakeService) cell(options Options) (*Recorder, *Object) {
	orDefault(&options.JoinTimeout, patience)
	orDefault(&options.CloseTimeout, patience)
	options.Logf = func(string, ...any) {}
	recorder := must(NewRecorder(f.url, options))
	return recorder, must(recorder.Object("cell", Registration{Model: "register"}))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// equal compares as JSON, in which all numbers have one type.
func equal(t *testing.T, got, want any) {
	t.Helper()
	if got, want := must(json.Marshal(got)), must(json.Marshal(want)); string(got) != string(want) {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func check(t *testing.T, holds bool, details ...any) {
	t.Helper()
	if !holds {
		t.Fatalf("does not hold: %+v", details)
	}
}

func closeRecorder(t *testing.T, recorder *Recorder) {
	t.Helper()
	err := recorder.Close()
	check(t, err == nil, err)
}

// Package linmon records calls to a shared store, for linmon to check that they are linearizable.
//
//	recorder, err := linmon.NewRecorder("http://127.0.0.1:9464", linmon.Options{})
//	defer recorder.Close()
//	cell, err := recorder.Object("cell", linmon.Registration{Model: "register"})
//
//	call := cell.Call("write", 3)
//	call.Done(nil, store.Set("cell", 3))
//
// A call is put in a buffer, and a goroutine posts it to `linmon serve`. Trouble with the service is logged,
// and never delays or fails a call.
package linmon

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"
)

const longestName = 200

// Options are the settings of a Recorder. The zero value of each stands for its default.
type Options struct {
	// Token is the service's token. The default is the variable LINMON_TOKEN.
	Token string
	// Host is the name of this host, which no other running process may have. The default has the machine's
	// name and the process id.
	Host string
	// Tickets increments a linearizable counter that all hosts share, and gives the new count. Its tickets
	// then take the place of the clock. It is called from many goroutines, and needs a timeout of its own.
	Tickets func() (int64, error)
	// BufferSize is the bytes of JSON that may wait for the service, for each object. More calls are a gap.
	// The default is 64 MiB.
	BufferSize int
	// JoinTimeout is how long Recorder.Object waits for the service. The default is 5 s, and below zero it
	// does not wait.
	JoinTimeout time.Duration
	// CloseTimeout is how long Recorder.Close waits for the service. The default is 5 s.
	CloseTimeout time.Duration
	// TLS is for an https URL, in place of the system's certificates.
	TLS *tls.Config
	// Append lets a history file be there already, as when several processes write one history.
	Append bool
	// Logf gets the warnings. The default is log.Printf.
	Logf func(format string, arguments ...any)
}

// Registration says how an object is checked. Every host has to give the same.
type Registration struct {
	// Model is the name of the object's model, such as "register" or "map".
	Model string
	// Initial is the state in which the object starts. The default is the model's.
	Initial any
	// UnknownStart says that the object's contents are not known.
	UnknownStart bool
	// Hosts are the names of hosts that are always waited for, also before they join and after they leave.
	Hosts []string
	// Fields are any other fields of the registration, such as "drift_ppm" or "dismiss_after".
	Fields map[string]any
}

// Recorder records this process's calls as one host. It is safe for concurrent use.
type Recorder struct {
	options Options
	// Either service or folder is set.
	service *service
	folder  string

	mutex   sync.Mutex
	objects map[string]*Object
}

var recorders atomic.Int64

// NewRecorder makes a recorder that posts to the service at url. It fails only if its arguments are wrong.
func NewRecorder(url string, options Options) (*Recorder, error) {
	recorder, err := newRecorder(options)
	if err != nil {
		return nil, err
	}
	if recorder.service, err = newService(url, recorder.options); err != nil {
		return nil, err
	}
	return recorder, nil
}

// NewFileRecorder makes a recorder that writes each object's history to NAME.jsonl in folder, for
// `linmon check`.
func NewFileRecorder(folder string, options Options) (*Recorder, error) {
	recorder, err := newRecorder(options)
	if err != nil {
		return nil, err
	}
	if recorder.folder, err = createFolder(folder); err != nil {
		return nil, err
	}
	return recorder, nil
}

func newRecorder(options Options) (*Recorder, error) {
	if options.Host == "" {
		options.Host = defaultHost()
	}
	if err := checkName("host", options.Host); err != nil {
		return nil, err
	}
	if options.BufferSize < 0 {
		return nil, errors.New("linmon: BufferSize is below zero")
	}
	orDefault(&options.Token, os.Getenv("LINMON_TOKEN"))
	orDefault(&options.BufferSize, 64<<20)
	orDefault(&options.JoinTimeout, 5*time.Second)
	orDefault(&options.CloseTimeout, 5*time.Second)
	if options.Logf == nil {
		options.Logf = log.Printf
	}
	return &Recorder{options: options, objects: map[string]*Object{}}, nil
}

// Object registers an object and joins it, waiting up to JoinTimeout. Asking again gives the same one.
//
// A service that is down or refuses is no error here. It is logged and tried again in the background, and
// Object.Join tells of it.
func (r *Recorder) Object(name string, registration Registration) (*Object, error) {
	if err := checkName("object", name); err != nil {
		return nil, err
	}
	body, err := registration.encode(r.options.Tickets != nil)
	if err != nil {
		return nil, fmt.Errorf("linmon: the registration of %q: %w", name, err)
	}
	object, err := r.find(name, body)
	if err != nil {
		return nil, err
	}
	object.open(nil)
	return object, nil
}

func (r *Recorder) find(name string, registration []byte) (*Object, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if object := r.objects[name]; object != nil {
		if !bytes.Equal(object.registration, registration) {
			return nil, fmt.Errorf("linmon: the object %q already has another registration", name)
		}
		return object, nil
	}
	if r.service == nil {
		if err := createHistory(historyPath(r.folder, name), r.options.Append); err != nil {
			return nil, fmt.Errorf("linmon: %w", err)
		}
	}
	r.objects[name] = newObject(r, name, registration)
	return r.objects[name], nil
}

// Close sends what is left and leaves, within CloseTimeout. Calls that are still running become pending.
//
// A process that exits without it is a silent host, and the service has to wait for that.
func (r *Recorder) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), r.options.CloseTimeout)
	defer cancel()

	var sinks []sink
	r.mutex.Lock()
	for _, object := range r.objects {
		if current := object.current.Load(); current != nil {
			sinks = append(sinks, *current)
		}
	}
	r.mutex.Unlock()

	for _, each := range sinks {
		each.close()
	}
	var first error
	for _, each := range sinks {
		if err := each.waitClosed(ctx); first == nil {
			first = err
		}
	}
	if r.service != nil {
		r.service.transport.CloseIdleConnections()
	}
	return first
}

func (r Registration) encode(hasTickets bool) ([]byte, error) {
	fields := map[string]any{}
	for name, value := range r.Fields {
		fields[name] = value
	}
	fields["model"], fields["order"], fields["times"] = r.Model, "hosts", "clock"
	if hasTickets {
		fields["times"] = "tickets"
	}
	if r.Initial != nil {
		initial, err := appendValue(nil, r.Initial)
		if err != nil {
			return nil, err
		}
		fields["initial"] = json.RawMessage(initial)
	}
	if r.UnknownStart {
		fields["start"] = "unknown"
	}
	if len(r.Hosts) > 0 {
		fields["hosts"] = r.Hosts
	}
	return json.Marshal(fields)
}

func defaultHost() string {
	machine, err := os.Hostname()
	if err != nil {
		machine = randomName()
	}
	host := fmt.Sprintf("%s-%d", machine, os.Getpid())
	if number := recorders.Add(1); number > 1 {
		return fmt.Sprintf("%s.%d", host, number)
	}
	return host
}

func checkName(what, name string) error {
	hasControl := bytes.IndexFunc([]byte(name), unicode.IsControl) >= 0
	if name == "" || len(name) > longestName || hasControl || !utf8.ValidString(name) {
		return fmt.Errorf("linmon: the %s's name has to be 1 to %d bytes of printable text", what, longestName)
	}
	return nil
}

func orDefault[T comparable](setting *T, fallback T) {
	var zero T
	if *setting == zero {
		*setting = fallback
	}
}

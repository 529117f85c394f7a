package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
	"unsafe"
)

type process struct {
	command *exec.Cmd
	started time.Time
}

// start runs a program with its output in NAME.log. It gets none of our environment, which could change how it behaves.
func start(dir, name string, env []string, program string, args ...string) (*process, error) {
	output, err := os.Create(filepath.Join(dir, name+".log"))
	if err != nil {
		return nil, err
	}
	defer output.Close()
	command := exec.Command(program, args...)
	command.Env = append(env, "HOME="+dir)
	command.Stdout, command.Stderr = output, output
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return &process{command, time.Now()}, command.Start()
}

func (p *process) stop() {
	_ = p.command.Process.Kill()
	_ = p.command.Wait()
}

func (p *process) freeze() { _ = p.command.Process.Signal(syscall.SIGSTOP) }

func (p *process) thaw() { _ = p.command.Process.Signal(syscall.SIGCONT) }

// cpu reads the process's own clock, since /proc counts in ticks that are longer than a change takes.
func (p *process) cpu() time.Duration {
	var used syscall.Timespec
	clock := ^p.command.Process.Pid<<3 | 2 // as clock_getcpuclockid(3) makes it
	_, _, _ = syscall.Syscall(syscall.SYS_CLOCK_GETTIME, uintptr(clock), uintptr(unsafe.Pointer(&used)), 0)
	return time.Duration(used.Nano())
}

// resident is in MiB, and includes the pages of the program itself.
func (p *process) resident() float64 { return p.status("VmRSS:") }

func (p *process) peak() float64 { return p.status("VmHWM:") }

func (p *process) status(field string) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid))
	_, rest, _ := strings.Cut(string(text), field)
	var kibibytes float64
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes / 1024
}

// settle waits until the process has used less than a twentieth of a core for this long.
func (p *process) settle(span time.Duration) error {
	return until(func() error {
		before := p.cpu()
		time.Sleep(span)
		if used := p.cpu() - before; used > span/20 {
			return fmt.Errorf("%s still uses %v of CPU in %v", p.command.Path, used, span)
		}
		return nil
	})
}

// pause can be shorter than a millisecond, which time.Sleep cannot.
func pause(span time.Duration) {
	spec := syscall.NsecToTimespec(span.Nanoseconds())
	_ = syscall.Nanosleep(&spec, nil)
}

#include "cli/src/shell/process/server_directory.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <csignal>
#include <sstream>
#include <thread>

namespace headroom::cli {
namespace {

constexpr const char* pid_file_name = "server.pid";
constexpr const char* status_file_name = "server.status";

flock whole_file_lock() {
  flock lock{};
  lock.l_type = F_WRLCK;
  return lock;
}

Descriptor create_file(const std::filesystem::path& path, int flags) {
  Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC | flags, 0644));
  if (!file.is_open()) fail_from_errno("cannot write " + path.string());
  return file;
}

Descriptor lock_pid_file(const std::filesystem::path& directory) {
  std::error_code error;
  std::filesystem::create_directories(directory, error);
  if (error) {
    throw Failure(fmt::format("cannot create {}: {}; choose another --dir", directory.string(), error.message()));
  }
  Descriptor file = create_file(directory / pid_file_name, 0);
  const flock lock = whole_file_lock();
  if (fcntl(file.number(), F_SETLK, &lock) == 0) return file;
  if (errno != EAGAIN && errno != EACCES) fail_from_errno("cannot lock " + (directory / pid_file_name).string());
  throw Failure("a server is running in " + directory.string() +
                " already; stop it, or choose another --name or --dir");
}

}  // namespace

ServerDirectory::ServerDirectory(const std::filesystem::path& path) {
  if (path.empty()) throw Failure("a server's directory needs a name");
  path_ = std::filesystem::weakly_canonical(std::filesystem::absolute(path));
}

std::optional<pid_t> ServerDirectory::running_pid() const {
  const std::filesystem::path path = path_ / pid_file_name;
  const Descriptor file(open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  if (!file.is_open() && (errno == ENOENT || errno == ENOTDIR)) return std::nullopt;
  flock lock = whole_file_lock();
  if (!file.is_open() || fcntl(file.number(), F_GETLK, &lock) != 0) fail_from_errno("cannot read " + path.string());
  return lock.l_type != F_UNLCK ? std::optional(std::max(lock.l_pid, 0)) : std::nullopt;
}

std::optional<ServerStatus> ServerDirectory::status() const {
  if (!running_pid()) return std::nullopt;
  const Descriptor file(open((path_ / status_file_name).c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  std::istringstream text(file.read_all());
  ServerStatus status;
  std::string label;
  text >> label >> status.bind_address >> label >> status.port >> label >> status.http_port >> label;
  // Without the last line's end, the file is still being written.
  bool is_whole = std::getline(text.ignore(), status.name).good();
  if (is_whole && text >> label) is_whole = std::getline(text.ignore(), status.certificate_file).good();
  return is_whole ? std::optional(status) : std::nullopt;
}

ServerStatus ServerDirectory::online_status() const {
  if (const std::optional<ServerStatus> online = status()) return *online;
  if (running_pid()) throw Failure("the server in " + path_.string() + " is still starting");
  throw Failure("no server is running in " + path_.string());
}

void ServerDirectory::stop(std::chrono::seconds timeout) const {
  const std::optional<pid_t> pid = running_pid();
  if (!pid) throw Failure("no server is running in " + path_.string());
  if (*pid == 0)
    throw Failure("the server in " + path_.string() + " runs in another container or machine; stop it there");
  if (kill(*pid, SIGTERM) != 0 && errno != ESRCH) fail_from_errno(fmt::format("cannot signal process {}", *pid));

  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (running_pid() == pid) {
    if (std::chrono::steady_clock::now() > deadline) {
      throw Failure(fmt::format("process {} was told to stop, and still runs after {} s; see {}", *pid, timeout.count(),
                                log_file().string()));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

DirectoryLock::DirectoryLock(const ServerDirectory& directory)
    : status_file_(directory.path() / status_file_name), pid_file_(lock_pid_file(directory.path())) {
  unlink(status_file_.c_str());  // A crash leaves it behind.
  if (ftruncate(pid_file_.number(), 0) != 0 || !pid_file_.write_all(fmt::format("{}\n", getpid()))) {
    fail_from_errno("cannot write " + (directory.path() / pid_file_name).string());
  }
}

// The pid file stays, since two servers could otherwise each lock a file of that name.
DirectoryLock::~DirectoryLock() {
  unlink(status_file_.c_str());
  [[maybe_unused]] const int emptied = ftruncate(pid_file_.number(), 0);
}

void DirectoryLock::publish(const ServerStatus& status) const {
  std::string text = fmt::format("bind-address {}\nserver-port {}\nhttp-service-port {}\nname {}\n",
                                 status.bind_address, status.port, status.http_port, status.name);
  if (!status.certificate_file.empty()) text += "tls-certificate-file " + status.certificate_file + "\n";
  if (!create_file(status_file_, O_TRUNC).write_all(text)) fail_from_errno("cannot write " + status_file_.string());
}

}  // namespace headroom::cli

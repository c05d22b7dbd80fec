#include "tests/storage/postgresql/postgresql_server.hpp"

#include <fcntl.h>
#include <grp.h>
#include <libpq-fe.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>
#include <stdexcept>
#include <system_error>

#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

void check_call(bool succeeded, const char* call) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), call);
}

}  // namespace

// Not under TMPDIR, which may be closed to the server's user.
PostgresqlServer::Directory::Directory() : path("/tmp/headroom-postgresql-XXXXXX") {
  check_call(mkdtemp(path.data()) != nullptr, "mkdtemp");
}

PostgresqlServer::Directory::~Directory() {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

PostgresqlServer& PostgresqlServer::shared() {
  static PostgresqlServer server;
  server.start();
  return server;
}

PostgresqlServer::PostgresqlServer() : user_(geteuid()), group_(getegid()) {
  if (!std::filesystem::exists(HEADROOM_POSTGRESQL_PROGRAMS "/initdb"))
    throw std::runtime_error("no PostgreSQL server was found when this was configured; scripts/test installs one");
  if (user_ == 0) {                             // PostgreSQL will not run as root.
    const passwd* nobody = getpwnam("nobody");  // NOLINT(concurrency-mt-unsafe): nothing else here calls it.
    check_call(nobody != nullptr, "getpwnam");
    user_ = nobody->pw_uid;
    group_ = nobody->pw_gid;
  }
  // Every user of the machine can reach the port.
  std::random_device random;
  password_ = std::to_string(random()) + std::to_string(random());
  const std::string password_file = directory_.path + "/password";
  std::ofstream(password_file) << password_;
  check_call(chown(password_file.c_str(), user_, group_) == 0 && chown(directory_.path.c_str(), user_, group_) == 0,
             "chown");

  int status = 0;
  waitpid(spawn({"initdb", "--pgdata=data", "--username=headroom", "--auth=password", "--pwfile=password",
                 "--encoding=UTF8", "--no-locale", "--no-sync"}),
          &status, 0);
  if (status != 0) fail("initdb failed");
}

void PostgresqlServer::start() {
  if (process_ != 0) return;
  process_ = spawn({"postgres", "-D", "data", "--listen_addresses=127.0.0.1", "--port=" + port_.number(),
                    "--unix_socket_directories=", "--fsync=off", "--autovacuum=off", "--jit=off"});
  const bool answered = eventually([&] {
    if (waitpid(process_, nullptr, WNOHANG) != 0) process_ = 0;
    return process_ == 0 || PQping(connection().c_str()) == PQPING_OK;
  });
  if (!answered || process_ == 0) fail("the server did not start");
}

void PostgresqlServer::stop(Stop manner) {
  if (process_ == 0) return;
  kill(process_, static_cast<int>(manner));
  waitpid(process_, nullptr, 0);
  process_ = 0;
}

std::string PostgresqlServer::connection() const {
  return "host=127.0.0.1 hostaddr=127.0.0.1 port=" + port_.number() +
         " dbname=postgres sslmode=disable gssencmode=disable user=headroom password=" + password_;
}

pid_t PostgresqlServer::spawn(std::vector<std::string> command) const {
  command[0] = HEADROOM_POSTGRESQL_PROGRAMS "/" + command[0];
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (std::string& argument : command) arguments.push_back(argument.data());
  arguments.push_back(nullptr);

  const pid_t parent = getpid();
  const pid_t child = fork();
  check_call(child >= 0, "fork");
  if (child > 0) return child;

  // A change of user clears the signal for the parent's death, so that is set after.
  const bool ready = chdir(directory_.path.c_str()) == 0 &&
                     (geteuid() != 0 || (setgroups(0, nullptr) == 0 && setgid(group_) == 0 && setuid(user_) == 0)) &&
                     dup2(open("log", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600), STDOUT_FILENO) >= 0 &&
                     dup2(STDOUT_FILENO, STDERR_FILENO) >= 0 && prctl(PR_SET_PDEATHSIG, SIGQUIT) == 0 &&
                     getppid() == parent;
  if (ready) execv(arguments[0], arguments.data());
  _exit(127);
}

void PostgresqlServer::fail(const std::string& what) const {
  std::ostringstream log;
  log << std::ifstream(directory_.path + "/log").rdbuf();
  throw std::runtime_error(what + ", from " HEADROOM_POSTGRESQL_PROGRAMS ":\n" + log.str());
}

}  // namespace headroom::test

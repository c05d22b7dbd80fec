// What `start server` is to start: its files, then its options over them, then the defaults.
#pragma once

#include <filesystem>
#include <string>

#include <headroom/config.hpp>
#include <headroom/server.hpp>

#include "cli/src/shell/syntax/command.hpp"

namespace headroom::cli {

inline constexpr const char* default_server_name = "server1";

struct ServerPlan {
  CacheConfig config;
  ServerOptions server;
  std::filesystem::path directory;
  std::filesystem::path snapshot_file;  ///< Absolute, or empty.
  std::size_t process_ceiling = 0;      ///< If nobody chose the process's maximum: how far it may follow the arena.
  Words files;                          ///< Those that were read.
  Words notes;                          ///< One for each setting that has no effect.
};

Options start_server_options();

/// Creates nothing. Throws `Failure`.
ServerPlan plan_server(const Arguments& arguments);

/// A message of the library's, with each field named as the option that sets it.
std::string in_terms_of_options(std::string message);

}  // namespace headroom::cli

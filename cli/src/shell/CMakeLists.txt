set(language_sources syntax/arguments.cpp syntax/command_splitter.cpp commands.cpp completion.cpp entry.cpp prompt.cpp shell.cpp)
set(command_sources
  client.cpp commands/data_commands.cpp commands/disk_commands.cpp process/launch.cpp commands/member_commands.cpp commands/region_commands.cpp commands/serve.cpp
  commands/server_commands.cpp process/server_directory.cpp commands/server_plan.cpp commands/session_commands.cpp syntax/table.cpp targets.cpp)

add_library(headroom_shell STATIC ${language_sources} ${command_sources})
headroom_compile_options(headroom_shell)
target_include_directories(headroom_shell SYSTEM PRIVATE "${HEADROOM_EDIT_INCLUDE_DIR}")
find_package(pugixml REQUIRED)  # The shortcuts' header names its types.
target_link_libraries(headroom_shell PRIVATE
  headroom_cli_lib headroom::config headroom::server headroom::stream pugixml::pugixml HeadroomHiredis::hiredis "${HEADROOM_EDIT_LIBRARY}")

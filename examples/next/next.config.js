export default { serverExternalPackages: ['retoken'] };

!> Equations, by the module thalweg: where a line meets a circle, and Kepler's equation.
module equations
    use thalweg, only: dp, objective_problem, residual_problem
    implicit none
    private

    type, extends(residual_problem), public :: crossing
        real(dp) :: radius = 1
    contains
        procedure :: residuals
    end type crossing

    type, extends(objective_problem), public :: kepler
        real(dp) :: eccentricity = 0, mean_anomaly = 0
    contains
        procedure :: value
    end type kepler

contains

    subroutine residuals(self, x, r)
        class(crossing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        r = [sum(x**2) - self%radius**2, x(2) - x(1) - 1]
    end subroutine residuals

    subroutine value(self, x, f)
        class(kepler), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = x(1) - self%eccentricity*sin(x(1)) - self%mean_anomaly
    end subroutine value

end module equations

program modern_roots
    use equations, only: crossing, kepler
    use thalweg, only: dp, find_bracketed_root, root_options, root_outcome, scalar_root_options, &
        scalar_root_outcome, solve_equations
    implicit none
    type(crossing) :: system
    type(root_options) :: options
    type(root_outcome) :: outcome
    type(kepler) :: orbit
    type(scalar_root_options) :: scalar_options
    type(scalar_root_outcome) :: anomaly

    system%m = 2
    system%radius = 5
    call solve_equations(system, [1.0_dp, 9.0_dp], options, outcome)
    print "(a, 2f8.4)", trim(outcome%message()), outcome%x
    if (.not. outcome%succeeded() .or. any(abs(outcome%x - [3, 4]) > 1.0e-7_dp)) error stop

    orbit%eccentricity = 0.9_dp
    orbit%mean_anomaly = 1 - 0.9_dp*sin(1.0_dp)
    call find_bracketed_root(orbit, 0.0_dp, 3.0_dp, scalar_options, anomaly)
    print "(a, f8.4)", trim(anomaly%message()), anomaly%x
    if (.not. anomaly%succeeded() .or. abs(anomaly%x(1) - 1) > 1.0e-14_dp) error stop
end program modern_roots

!> Swing a pendulum upright with a motor that is too weak to lift it, using the least energy. The
!> unknowns are the angle, the speed and the torque at each moment, and the trapezoidal rule turns
!> angle' = speed and speed' = torque - sin(angle) into two equations for each interval.
module pendulum
    use thalweg, only: dp, sparse_constrained_problem, sparse_matrix
    implicit none
    private

    integer, parameter, public :: moments = 2000
    real(dp), parameter, public :: dt = 12.0_dp/(moments - 1)

    type, extends(sparse_constrained_problem), public :: swing
    contains
        procedure :: value, gradient, constraints, sparse_jacobian, lagrangian_hessian
    end type swing

contains

    subroutine value(self, x, f)
        class(swing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = dt*sum(x(3::3)**2)
    end subroutine value

    subroutine gradient(self, x, g)
        class(swing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)

        g = 0
        g(3::3) = 2*dt*x(3::3)
    end subroutine gradient

    subroutine constraints(self, x, c)
        class(swing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        integer :: k

        do k = 1, moments - 1
            associate (a => x(3*k - 2:3*k), b => x(3*k + 1:3*k + 3))
                c(2*k - 1) = b(1) - a(1) - dt/2*(a(2) + b(2))
                c(2*k) = b(2) - a(2) - dt/2*(a(3) - sin(a(1)) + b(3) - sin(b(1)))
            end associate
        end do
    end subroutine constraints

    !> With by_rows, each constraint has a column. Both of an interval list its six unknowns.
    subroutine sparse_jacobian(self, x, j)
        class(swing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        integer :: i, k, stat

        call j%create(size(x), 2*(moments - 1), 12*(moments - 1), stat)
        self%stop_requested = stat /= 0
        do k = 1, merge(moments - 1, 0, stat == 0)
            j%start(2*k:2*k + 1) = [12*k - 5, 12*k + 1]
            j%index(12*k - 11:12*k) = [(3*k - 2 + modulo(i, 6), i=0, 11)]
            j%value(12*k - 11:12*k) = [-1.0_dp, -dt/2, 0.0_dp, 1.0_dp, -dt/2, 0.0_dp, &
                dt/2*cos(x(3*k - 2)), -1.0_dp, -dt/2, dt/2*cos(x(3*k + 1)), 1.0_dp, -dt/2]
        end do
    end subroutine sparse_jacobian

    !> This one is diagonal. Without it, the method would take differences of the gradients.
    subroutine lagrangian_hessian(self, x, weight, multipliers, h)
        class(swing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), multipliers(:)
        real(dp), intent(in) :: weight
        type(sparse_matrix), intent(inout) :: h
        integer :: k, stat

        call h%create(size(x), size(x), size(x), stat)
        self%stop_requested = stat /= 0
        if (stat /= 0) return
        h%start(:) = [(k, k=1, size(x) + 1)]
        h%index(:) = h%start(:size(x))
        h%value(1::3) = -dt/2*sin(x(1::3))*([0.0_dp, multipliers(2::2)] + [multipliers(2::2), &
            0.0_dp])
        h%value(2::3) = 0
        h%value(3::3) = 2*dt*weight
    end subroutine lagrangian_hessian

end module pendulum

program optimal_control
    use pendulum, only: moments, swing
    use thalweg, only: dp, infinity, interior_point_options, interior_point_outcome, &
        minimize_interior_point
    implicit none
    integer, parameter :: n = 3*moments, m = 2*(moments - 1)
    real(dp), parameter :: pi = acos(-1.0_dp), max_torque = 0.5_dp
    type(swing) :: problem
    type(interior_point_options) :: options
    type(interior_point_outcome) :: outcome
    real(dp) :: start(n)
    integer :: k

    allocate (problem%upper(n), source=infinity)
    problem%upper(3::3) = max_torque
    allocate (problem%lower, source=-problem%upper)
    problem%lower([1, 2, n - 2, n - 1]) = [0.0_dp, 0.0_dp, pi, 0.0_dp]
    problem%upper([1, 2, n - 2, n - 1]) = [0.0_dp, 0.0_dp, pi, 0.0_dp]
    allocate (problem%constraint_lower(m), problem%constraint_upper(m), source=0.0_dp)
    allocate (problem%has_constraint_gradient(m), problem%has_constraint_hessian(m), source=.true.)
    problem%has_gradient = .true.
    problem%has_objective_hessian = .true.
    problem%by_rows = .true.
    start = 0
    start(1::3) = [(pi*k/(moments - 1), k=0, moments - 1)]

    call minimize_interior_point(problem, start, options, outcome)

    print "(a)", trim(outcome%message())
    print "(i0, a, f7.5)", outcome%iterations, " iterations, energy ", outcome%value
    print "(a)", "    angle    speed   torque"
    print "(3f9.3)", (outcome%x(3*k - 2:3*k), k=1, moments, moments/10)
    if (.not. outcome%succeeded() .or. outcome%violation > 1.0e-8_dp) error stop "no solution"
end program optimal_control

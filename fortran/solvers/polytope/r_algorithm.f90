!> The way down a kink, where smooth pieces of a function meet and a polytope sticks: Shor's
!> r-algorithm (1985), with slopes from very short differences. Each step crosses the kink, and
!> the space is squeezed along the jump in the gradient, so that later steps run along it.
module thalweg_r_algorithm
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_stencils, only: forward_point
    use thalweg_vectors, only: multiply_transposed, norm
    implicit none
    private

    type, public :: r_algorithm
        !> The size of each variable, and the length of the last step relative to those sizes.
        real(dp), allocatable :: x_scale(:)
        real(dp) :: last_step = 0
        !> The iterate may leave the bounds. Its value is then that of the nearest point within
        !> them, plus `toll` times the relative distance, which makes a bound one more kink.
        real(dp), allocatable, private :: x(:), inside(:)
        real(dp), private :: value = 0, inside_value = 0, toll = 0
        !> Steps are `stride` long in the space that `frame` maps to x.
        real(dp), allocatable, private :: frame(:, :), gradient(:), direction(:), work(:)
        real(dp), private :: stride = 0
        !> The steps in a row that have not lowered the best value, or have hardly changed f.
        integer, private :: idle = 0, calm = 0
    contains
        procedure, non_overridable :: begin, advance
    end type r_algorithm

contains

    !> Start from the evaluator's best point.
    subroutine begin(self, eval, typical)
        class(r_algorithm), intent(out) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: typical(:)
        ! Long enough to get clear of the kink, so that differences see one piece at a time.
        real(dp), parameter :: first_stride = 0.01_dp
        integer :: j, n, stat

        n = size(typical)
        allocate (self%x_scale(n), self%x(n), self%inside(n), self%frame(n, n), self%gradient(n), &
            self%direction(n), self%work(n), source=0.0_dp, stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%x(:) = eval%outcome%x
        self%inside(:) = self%x
        self%x_scale(:) = max(abs(self%x), typical)
        do j = 1, n
            if (eval%bounds%lower(j) < eval%bounds%upper(j)) self%frame(j, j) = self%x_scale(j)
        end do
        self%value = eval%outcome%value
        self%inside_value = self%value
        self%stride = first_stride
        self%last_step = first_stride
        call differentiate(self, eval)
        self%toll = maxval(abs(self%gradient)*self%x_scale)
    end subroutine begin

    !> Take a step, in about n + 2 evaluations. False once the descent has come to rest, which it
    !> has if its steps are lost in rounding, lead nowhere, or change f by much less than
    !> `least_reduction`.
    logical function advance(self, eval, least_reduction) result(moving)
        class(r_algorithm), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in) :: least_reduction
        ! The descent is not monotone. It usually betters its best within a few times n steps.
        integer, parameter :: patience = 10
        real(dp) :: best, before
        integer :: n

        n = size(self%x)
        best = eval%outcome%value
        before = self%value
        self%direction(:) = self%gradient
        call through_frame(self, moving)
        if (moving) call cross(self, eval, moving)
        moving = moving .and. self%last_step > eval%problem%precision**0.6_dp
        if (.not. moving) return
        self%direction(:) = self%gradient
        call differentiate(self, eval)
        self%direction(:) = self%gradient - self%direction
        call squeeze(self)
        self%idle = merge(0, self%idle + 1, eval%outcome%value < best)
        self%calm = merge(self%calm + 1, 0, abs(self%value - before) < least_reduction/patience)
        moving = self%idle <= patience*(n + 2) .and. self%calm <= n
    end function advance

    !> Turn `direction`, taken as a gradient, into the steepest ascent of the squeezed space. `work`
    !> is that as a unit vector there. Neither exists if the gradient is zero or not finite.
    pure subroutine through_frame(self, exists)
        type(r_algorithm), intent(inout) :: self
        logical, intent(out) :: exists
        real(dp) :: length
        integer :: j

        call multiply_transposed(self%frame, self%direction, self%work)
        length = norm(size(self%work), self%work)
        exists = length > 0 .and. is_finite(length)
        if (.not. exists) return
        self%work(:) = self%work/length
        self%direction(:) = 0
        do j = 1, size(self%work)
            self%direction(:) = self%direction + self%work(j)*self%frame(:, j)
        end do
    end subroutine through_frame

    !> Squeeze the space along the jump in the gradient that `direction` holds.
    pure subroutine squeeze(self)
        type(r_algorithm), intent(inout) :: self
        ! Anything from a third to a sixth does about as well.
        real(dp), parameter :: fraction_left = 0.25_dp
        logical :: exists
        integer :: j

        call through_frame(self, exists)
        if (.not. exists) return
        do j = 1, size(self%work)
            self%frame(:, j) = self%frame(:, j) - (1 - fraction_left)*self%work(j)*self%direction
        end do
    end subroutine squeeze

    !> Stride against `direction` until the value rises. The stride adapts to take a few tries.
    subroutine cross(self, eval, finite)
        type(r_algorithm), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        logical, intent(out) :: finite
        real(dp), parameter :: shrinkage = 0.95_dp, growth = 1.2_dp, retreat = 0.25_dp
        ! After `few` strides they grow, and after twice as many they double.
        integer, parameter :: few = 3, most = 60
        real(dp) :: before, length
        integer :: strides

        length = 0
        self%work(:) = self%x
        before = self%value
        do strides = 1, most
            self%x(:) = self%work - (length + self%stride)*self%direction
            call evaluate(self, eval)
            finite = self%value < infinity
            if (.not. eval%outcome%running()) exit
            if (.not. finite) then
                self%stride = retreat*self%stride
                cycle
            end if
            length = length + self%stride
            if (self%value >= before) exit
            before = self%value
            if (strides >= few) self%stride = merge(2.0_dp, growth, strides > 2*few)*self%stride
        end do
        if (strides == 1) self%stride = shrinkage*self%stride
        self%last_step = length*maxval(abs(self%direction)/self%x_scale)
    end subroutine cross

    subroutine evaluate(self, eval)
        type(r_algorithm), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval

        self%inside(:) = self%x
        call eval%value(self%inside, self%inside_value)
        self%value = self%inside_value
        if (self%value < infinity) self%value = self%value + self%toll*sum(max(0.0_dp, &
            eval%bounds%lower - self%x, self%x - eval%bounds%upper)/self%x_scale)
    end subroutine evaluate

    !> Forward differences, so much shorter than the last step that few of them span a kink.
    subroutine differentiate(self, eval)
        type(r_algorithm), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), parameter :: fraction_of_step = 1.0e-3_dp
        real(dp) :: h, x, f
        integer :: j

        associate (precision => eval%problem%precision, inside => self%inside)
            h = max(precision**0.75_dp, min(sqrt(precision), fraction_of_step*self%last_step))
            do j = 1, size(inside)
                x = inside(j)
                if (self%x(j) < eval%bounds%lower(j) .or. self%x(j) > eval%bounds%upper(j)) then
                    self%gradient(j) = sign(self%toll/self%x_scale(j), self%x(j) - x)
                    cycle
                end if
                self%gradient(j) = 0
                inside(j) = forward_point(eval%bounds, j, x, h*max(abs(x), self%x_scale(j)))
                if (inside(j) == x) cycle
                call eval%value(inside, f)
                if (f < infinity) self%gradient(j) = (f - self%inside_value)/(inside(j) - x)
                inside(j) = x
            end do
        end associate
    end subroutine differentiate

end module thalweg_r_algorithm
